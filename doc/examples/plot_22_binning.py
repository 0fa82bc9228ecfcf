"""
Binning before a logistic regression
====================================

In these simulated policies, young and old drivers claim more often, and so do those who
did not report their mileage. A logistic regression on age itself cannot show that. On
bins that were fitted to the claims it can, and a column of noise gets only one bin.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, StandardScaler

from sklearn_changepoint.preprocessing import OptimalBinner


def risk(table: pd.DataFrame) -> np.ndarray:
    """Return the true probability of a claim."""
    log_odds = -2.2 + 1.6 * (table["age"] < 24) + 1.1 * (table["age"] >= 72)
    log_odds += 0.9 * (table["mileage"] > 20) + 1.2 * table["mileage"].isna()
    return 1 / (1 + np.exp(-log_odds.to_numpy()))


rng, n = np.random.default_rng(0), 6000
X = pd.DataFrame(
    {
        "age": rng.integers(18, 86, n),
        "mileage": np.where(rng.random(n) < 0.1, np.nan, rng.gamma(4, 3, n)),
        "noise": rng.normal(size=n),
    }
)
y = rng.random(n) < risk(X)

binner = OptimalBinner(encode="onehot").fit(X, y)
print(binner.get_feature_names_out())

# %%
# The binner learns from ``y``, so it belongs inside the pipeline that is validated.

steps = {
    "No bins": [SimpleImputer(), StandardScaler()],
    "Equal widths": [SimpleImputer(), KBinsDiscretizer(strategy="uniform")],
    "Optimal bins": [binner],
}
drivers = pd.DataFrame({"age": np.arange(18, 86), "mileage": 10.0, "noise": 0.0})
figure, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
ax.plot(drivers["age"], risk(drivers), color="0.85", linewidth=7, label="Truth")
for name, first in steps.items():
    model = make_pipeline(*first, LogisticRegression())
    area = cross_val_score(model, X, y, scoring="roc_auc").mean()
    fitted = model.fit(X, y).predict_proba(drivers)[:, 1]
    ax.plot(drivers["age"], fitted, label=f"{name}: held-out AUC {area:.2f}")
ax.set(xlabel="Age", ylabel="Probability of a claim, at a low mileage")
ax.legend()
