"""
A dose-response curve with a plateau
====================================

In this simulated trial, the yield rises with the fertiliser up to some dose, and no
further. Irrigation adds the same at every dose. The knot estimates the dose beyond
which more is wasted, and need not be one of those that were tried.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import SegmentedRegressor

rng = np.random.default_rng(0)
plots = pd.DataFrame(
    {
        "dose": rng.choice(np.arange(0, 241, 30), 90),
        "irrigated": rng.integers(2, size=90),
    }
)
yields = rng.normal(4 + 0.03 * plots["dose"].clip(upper=135) + plots["irrigated"], 0.3)

model = SegmentedRegressor(feature="dose", flat="last").fit(plots, yields)
print(f"The plateau begins at {model.knots_[0]:.0f} kg/ha (the truth is 135).")
print(f"Until then, each kilogram adds {model.slopes_[0]:.3f} t/ha.")
print(f"Irrigation adds {model.coef_[0]:.2f} t/ha.")

figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
doses = np.linspace(0, 260, 261)
for irrigated, label in enumerate(["Rain-fed", "Irrigated"]):
    rows = plots["irrigated"] == irrigated
    ax.scatter(plots["dose"][rows], yields[rows], s=15, alpha=0.6)
    new = pd.DataFrame({"dose": doses, "irrigated": irrigated})
    ax.plot(doses, model.predict(new), label=label)
ax.axvline(model.knots_[0], color="grey", linestyle=":", label="Knot")
ax.set(xlabel="Nitrogen (kg/ha)", ylabel="Yield (t/ha)")
ax.legend()
