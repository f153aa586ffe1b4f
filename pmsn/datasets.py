"""Real data to try pmsn on."""

import codecs
import os
import time
import zlib
from gzip import BadGzipFile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

__all__ = ["load_gdsc", "load_gdsc_features", "load_wine"]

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

_RESPONSES, _FEATURES, _DRUGS = "IC50_v17.csv.gz", "genomic_features_v17.csv.gz", "drug_list.csv"
_GDSCTOOLS = (
    "https://raw.githubusercontent.com/CancerRxGene/gdsctools/"
    "770be3914a04ff047cbec2a2c66e55e465176e81/gdsctools/data/"
)
# The address and SHA-256 of each file.
_SOURCES = {
    _RESPONSES: (
        _GDSCTOOLS + _RESPONSES,
        "db719ed21ab8725611b9c2ff74dfc0063ff657bc4758ccc97489a047ec46f9d7",
    ),
    _FEATURES: (
        _GDSCTOOLS + _FEATURES,
        "1bc36a0d332b2d3d7acc14960a4c053a5b5415f78d063d488ad4808b72d4a93b",
    ),
    _DRUGS: (
        "https://raw.githubusercontent.com/kimmo1019/DeepCDR/"
        "4dc5a901d580511335b9a54ffce9fb188f9f068d/data/GDSC/"
        "1.Drug_listMon%20Jun%2024%2009_00_55%202019.csv",
        "b88757dd7aa7979251832b4866ff605f716854705d49ea4cb256f794e262a74e",
    ),
}
_UNLISTED_DRUGS = {1003: "Camptothecin"}
# What a busy server answers, and the seconds to wait before each new try. Longer waits would
# outlast more outages, and delay the news of a lasting one.
_BUSY = (429, 500, 502, 503, 504)
_PAUSES = (1, 2, 4)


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
    table, listed = _read("load_gdsc", directory, _RESPONSES, _DRUGS)
    ids = table.columns.str.extract(r"^Drug_(\d+)_IC50$", expand=False)
    if ids.isna().any() or table.empty:
        raise ValueError(f"{_RESPONSES} does not have GDSC's columns, such as Drug_1_IC50")
    table = table.set_axis(ids.astype(int), axis=1).sort_index(axis=1)
    if not {"Name", "Targets", "Target pathway"} <= set(listed.columns):
        raise ValueError(f"{_DRUGS} lacks the columns Name, Targets and Target pathway")
    listed = listed.astype(str).reindex(table.columns, fill_value="")
    drugs: dict[str, dict[str, object]] = {}
    for number, row in listed.iterrows():
        name = row["Name"].strip() or _UNLISTED_DRUGS.get(number, f"Drug {number}")
        name = f"{name} ({number})" if name in drugs else name
        drugs[name] = {"id": number, "targets": row["Targets"], "pathway": row["Target pathway"]}
    table.columns = list(drugs)
    table.attrs["drugs"] = drugs
    return table


def load_gdsc_features(directory: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return the tissue and the mutations of the 988 cell lines of `load_gdsc`.

    The source and the terms of use are those of `load_gdsc`.

    Parameters
    ----------
    directory : path, optional
        A folder with ``IC50_v17.csv.gz`` and ``genomic_features_v17.csv.gz``. By default they
        are downloaded once (1.5 MB) into the user's cache, and their hashes are checked.

    Returns
    -------
    DataFrame
        A row for each cell line, on the index of `load_gdsc`. ``TISSUE_FACTOR`` is text. The
        other columns are 0 or 1: ``MSI_FACTOR`` for unstable microsatellites, one such as
        ``BRAF_mut`` for each gene, and one for each gain or loss of copies.

    Examples
    --------
    >>> from pmsn import datasets
    >>> data = datasets.load_gdsc().join(datasets.load_gdsc_features())  # doctest: +SKIP
    >>> data.groupby("BRAF_mut")["Dabrafenib"].mean()  # doctest: +SKIP
    """
    responses, features = _read("load_gdsc_features", directory, _RESPONSES, _FEATURES)
    if "TISSUE_FACTOR" not in features or not responses.index.isin(features.index).all():
        raise ValueError(f"{_FEATURES} lacks the TISSUE_FACTOR of the cell lines in {_RESPONSES}")
    # The two files list the cell lines in different orders.
    return features.loc[responses.index]


def _read(caller: str, directory: str | os.PathLike[str] | None, *names: str) -> list[pd.DataFrame]:
    files = "".join(f"\n  {_SOURCES[name][0]}\n    as {name}" for name in names)
    by_hand = f"save{files}\nin a folder, and call {caller}(directory) with that folder."
    tables = []
    for name in names:
        path = _download(name, by_hand) if directory is None else Path(directory, name).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"{path} is missing; download it from {_SOURCES[name][0]}")
        if _is_web_page(path):
            raise ValueError(f"{path} is a web page, such as a login page, not the data; {by_hand}")
        try:
            tables.append(pd.read_csv(path, index_col=0, keep_default_na=name != _DRUGS))
        except (ValueError, EOFError, BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is damaged or cut short ({error}); {by_hand}") from None
    return tables


def _is_web_page(path: str | Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(1024).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<")


def _fetch(url: str, target: str, owner: Any) -> None:
    """Download as pooch does, but wait for a busy server, and name a page sent in its place."""
    import pooch

    for pause in (*_PAUSES, None):
        try:
            pooch.HTTPDownloader()(url, target, owner)
            break
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            if pause is None or status not in _BUSY:
                raise ConnectionError(
                    f"HTTP {status}" if status else type(error).__name__
                ) from error
            time.sleep(pause)
    if _is_web_page(target):
        raise ValueError("a web page came in place of the file, perhaps this network's login page")


def _download(name: str, by_hand: str) -> Path:
    import pooch

    url, sha256 = _SOURCES[name]
    cache = pooch.os_cache("pmsn")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache, downloader=_fetch))
    except ValueError as error:
        raise ValueError(f"could not download {name}: {error}. Try again, or {by_hand}") from None
    except ConnectionError as error:
        raise OSError(
            f"could not download {name} ({error}). If this machine is offline, {by_hand}"
        ) from error
    except OSError as error:
        raise OSError(
            f"cannot write to the cache folder {cache} ({error}). Make it writable (on Linux, "
            f"XDG_CACHE_HOME moves it), or {by_hand}"
        ) from error
