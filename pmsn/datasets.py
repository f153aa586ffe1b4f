"""Real data to try pmsn on."""

import os
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

__all__ = ["load_gdsc", "load_wine"]

_WINE_COLUMNS = (
    "alcohol",
    "malic_acid",
    "ash",
    "alcalinity_of_ash",
    "magnesium",
    "total_phenols",
    "flavanoids",
    "nonflavanoid_phenols",
    "proanthocyanins",
    "color_intensity",
    "hue",
    "od280/od315_of_diluted_wines",
    "proline",
)

_RESPONSES, _DRUGS = "IC50_v17.csv.gz", "drug_list.csv"
# The address and SHA-256 of each file.
_SOURCES = {
    _RESPONSES: (
        "https://raw.githubusercontent.com/CancerRxGene/gdsctools/"
        "770be3914a04ff047cbec2a2c66e55e465176e81/gdsctools/data/IC50_v17.csv.gz",
        "db719ed21ab8725611b9c2ff74dfc0063ff657bc4758ccc97489a047ec46f9d7",
    ),
    _DRUGS: (
        "https://raw.githubusercontent.com/kimmo1019/DeepCDR/"
        "4dc5a901d580511335b9a54ffce9fb188f9f068d/data/GDSC/"
        "1.Drug_listMon%20Jun%2024%2009_00_55%202019.csv",
        "b88757dd7aa7979251832b4866ff605f716854705d49ea4cb256f794e262a74e",
    ),
}
_UNLISTED_DRUGS = {1003: "Camptothecin"}


def load_wine() -> pd.DataFrame:
    """Return 13 chemical measurements of 178 Italian wines, without a download.

    They are the data of Forina and others, from the UCI repository, as scikit-learn ships them.

    Examples
    --------
    >>> import pmsn
    >>> pmsn.datasets.load_wine().shape
    (178, 13)
    """
    # Importing scikit-learn takes far longer than a fit, so look for its file first.
    spec = find_spec("sklearn")
    path = Path(spec.origin if spec and spec.origin else "").parent / "datasets/data/wine_data.csv"
    if path.is_file():
        columns = range(len(_WINE_COLUMNS))
        return pd.read_csv(path, skiprows=1, names=_WINE_COLUMNS, usecols=columns, dtype=float)
    from sklearn import datasets

    return datasets.load_wine(as_frame=True).data


def load_gdsc(directory: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return the ln IC50 of 265 cancer drugs in 988 cell lines, with gaps.

    The data are from the Genomics of Drug Sensitivity in Cancer project (Wellcome Sanger Institute
    and Massachusetts General Hospital; Iorio et al., 2016). Their terms allow research and
    teaching, but not redistribution.

    Parameters
    ----------
    directory : path, optional
        A folder with ``IC50_v17.csv.gz`` and ``drug_list.csv``. By default they are downloaded
        once (1.5 MB) into the user's cache, and their hashes are checked.

    Returns
    -------
    DataFrame
        A row for each cell line, by COSMIC id, and a column for each drug, in order of drug id.
        A drug that was screened twice has its id after the second name. ``attrs["drugs"]`` maps
        each column to its ``id``, ``targets`` and ``pathway``.

    Examples
    --------
    >>> import pmsn
    >>> pmsn.fit(pmsn.datasets.load_gdsc()["Erlotinib"], nan_policy="omit")  # doctest: +SKIP
    """
    paths = {
        name: _download(name) if directory is None else _find(directory, name) for name in _SOURCES
    }
    table = pd.read_csv(paths[_RESPONSES], index_col=0)
    ids = table.columns.str.extract(r"^Drug_(\d+)_IC50$", expand=False)
    if ids.isna().any() or table.empty:
        raise ValueError(f"{paths[_RESPONSES]} does not have GDSC's columns, such as Drug_1_IC50")
    table = table.set_axis(ids.astype(int), axis=1).sort_index(axis=1)
    listed = pd.read_csv(paths[_DRUGS], index_col=0, keep_default_na=False)
    if not {"Name", "Targets", "Target pathway"} <= set(listed.columns):
        raise ValueError(f"{paths[_DRUGS]} lacks the columns Name, Targets and Target pathway")
    listed = listed.astype(str).reindex(table.columns, fill_value="")
    drugs: dict[str, dict[str, object]] = {}
    for number, row in listed.iterrows():
        name = row["Name"].strip() or _UNLISTED_DRUGS.get(number, f"Drug {number}")
        name = f"{name} ({number})" if name in drugs else name
        drugs[name] = {"id": number, "targets": row["Targets"], "pathway": row["Target pathway"]}
    table.columns = list(drugs)
    table.attrs["drugs"] = drugs
    return table


def _find(directory: str | os.PathLike[str], name: str) -> Path:
    path = Path(directory).expanduser() / name
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing; download it from {_SOURCES[name][0]}")
    return path


def _download(name: str) -> Path:
    import pooch

    url, sha256 = _SOURCES[name]
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, pooch.os_cache("pmsn")))
    except OSError as error:
        files = "".join(f"\n  {source[0]}\n    as {each}" for each, source in _SOURCES.items())
        raise OSError(
            f"could not download {name} ({type(error).__name__}). If this machine is offline, save"
            f"{files}\nin a folder, and call load_gdsc(directory) with that folder."
        ) from error
