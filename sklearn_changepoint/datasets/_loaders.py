"""The bundled data."""

from importlib.resources import files

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with (files(__package__) / "data" / name).open("rb") as file:
        return pd.read_csv(file)


def load_nile() -> pd.Series:
    """Load the yearly flow of the Nile at Aswan, 1871 to 1970.

    From Cobb (1978), Biometrika 65, as distributed in R's ``datasets``.

    Returns
    -------
    Series
        The flow, indexed by year.

    References
    ----------
    :cite:t:`cobb1978`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_nile
    >>> load_nile().shape
    (100,)
    """
    return _read("nile.csv").set_index("year")["flow"]


def load_coal() -> pd.Series:
    """Load the number of British coal-mining disasters per year.

    From Jarrett (1979), Biometrika 66, as distributed in R's ``boot``.

    Returns
    -------
    Series
        The counts, indexed by year.

    References
    ----------
    :cite:t:`jarrett1979`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_coal
    >>> int(load_coal().sum())
    191
    """
    return _read("coal.csv").set_index("year")["disasters"]


def load_coriell() -> pd.DataFrame:
    """Load array CGH profiles of two Coriell cell lines.

    From Snijders et al. (2001), Nature Genetics 29, as distributed in
    Bioconductor's ``DNAcopy``.

    Returns
    -------
    DataFrame
        ``clone``, ``chromosome`` (23 is X), ``position_kb``, and the log ratios
        ``gm05296`` and ``gm13330``, which have gaps. Sorted by chromosome and
        position.

    References
    ----------
    :cite:t:`snijders2001`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_coriell
    >>> list(load_coriell().columns)
    ['clone', 'chromosome', 'position_kb', 'gm05296', 'gm13330']
    """
    return _read("coriell.csv").sort_values(
        ["chromosome", "position_kb"], kind="stable", ignore_index=True
    )
