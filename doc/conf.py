"""Sphinx settings."""

import warnings

import sklearn_changepoint

project = "sklearn-changepoint"
release = sklearn_changepoint.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
html_theme = "furo"
html_title = project
html_show_copyright = False

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator",
    "exclude-members": ", ".join(
        f"set_{method}_request"
        for method in ("fit", "predict", "transform", "score", "split")
    )
    + ", get_metadata_routing",
}
autodoc_typehints = "none"
numpydoc_show_class_members = False
# Docstrings inherited from scikit-learn point into its own manual.
suppress_warnings = ["ref.ref", "ref.term"]

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "abort_on_example_error": True,
    "write_computation_times": False,
}
warnings.filterwarnings("error", category=UserWarning, module="sklearn_changepoint")
