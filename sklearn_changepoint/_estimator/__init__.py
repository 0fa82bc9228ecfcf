"""What the estimators share as scikit-learn estimators."""
