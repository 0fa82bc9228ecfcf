"""Sphinx settings."""

import warnings
from typing import Any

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

# The methods that users call. The rest are hooks, which only the base classes show.
USERS_METHODS = {
    "fit", "predict", "transform", "fit_predict", "fit_transform", "inverse_transform",
    "score", "to_frame", "remove_effects", "segmentation_path", "penalty_path",
    "changepoint_probabilities", "predict_penalty", "get_feature_names_out",
    "set_output", "evaluate", "split", "get_n_splits", "from_estimator", "plot",
    "is_plain",
}  # fmt: skip


def skip_member(app: Any, what: str, name: str, *_: Any) -> bool | None:
    return None if what == "module" else name not in USERS_METHODS


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", skip_member)
