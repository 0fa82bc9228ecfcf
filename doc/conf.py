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
    "sphinxcontrib.bibtex",
]
bibtex_bibfiles = ["references.bib"]
bibtex_reference_style = "author_year"
bibtex_default_style = "plain"
exclude_patterns = ["_build", "examples"]
html_theme = "furo"
html_title = project
html_show_copyright = False

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator",
    # "Your own cost or segmenter" describes the hooks, which every subclass inherits.
    # The routing of metadata is scikit-learn's, and so is its description.
    "exclude-members": "segment, calibrate, is_automatic, check_input, segment_range, "
    "path_params, default_grid, estimate, log_density, "
    "set_fit_request, set_predict_request, set_score_request, set_transform_request, "
    "get_metadata_routing",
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
    "capture_repr": (),
}
warnings.filterwarnings("error", category=UserWarning, module="sklearn_changepoint")
