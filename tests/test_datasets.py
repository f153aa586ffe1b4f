import functools
import gzip
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

from pmsn import datasets

FILES = {
    "IC50_v17.csv.gz": gzip.compress(
        b"COSMIC_ID,Drug_1003_IC50,Drug_20_IC50,Drug_3_IC50\n7,1.5,,3\n8,2.5,0.5,4\n"
    ),
    "genomic_features_v17.csv.gz": gzip.compress(
        b"COSMIC_ID,TISSUE_FACTOR,BRAF_mut\n8,skin,1\n7,lung,0\n"
    ),
    "drug_list.csv": b"drug_id,Name,Targets,Target pathway\n20,Madeupib,B,Q\n3,Madeupib,A,P\n",
}


def test_wine_is_scikit_learns(monkeypatch):
    expected = load_wine(as_frame=True).data
    pd.testing.assert_frame_equal(datasets.load_wine(), expected)
    monkeypatch.setattr(datasets, "find_spec", lambda name: None)
    pd.testing.assert_frame_equal(datasets.load_wine(), expected)


class Handler(http.server.SimpleHTTPRequestHandler):
    """Answers with the server's queued errors, and then with the files."""

    def do_GET(self):
        if self.server.errors:
            self.send_error(self.server.errors.pop())
        else:
            super().do_GET()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve made-up files on loopback, in place of the real sources and with an empty cache."""
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as served:
        served.errors = []
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(datasets, "_PAUSES", (0, 0, 0))
        sources = {
            name: (
                f"http://127.0.0.1:{served.server_port}/{name}",
                hashlib.sha256(content).hexdigest(),
            )
            for name, content in FILES.items()
        }
        monkeypatch.setattr(datasets, "_SOURCES", sources)
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        served.shutdown()


def stop(server):
    server.shutdown()
    server.server_close()


def test_downloads_once_and_names_the_drugs(server, tmp_path):
    table = datasets.load_gdsc()
    assert list(table) == ["Madeupib", "Madeupib (20)", "Camptothecin"]
    np.testing.assert_array_equal(table, [[3, np.nan, 1.5], [4, 0.5, 2.5]])
    assert table.attrs["drugs"]["Madeupib (20)"] == {"id": 20, "targets": "B", "pathway": "Q"}
    stop(server)
    pd.testing.assert_frame_equal(datasets.load_gdsc(), table)
    pd.testing.assert_frame_equal(datasets.load_gdsc(tmp_path), table)


def test_features_are_on_the_index_of_the_responses(server, tmp_path):
    features = datasets.load_gdsc_features()
    pd.testing.assert_index_equal(features.index, datasets.load_gdsc().index)
    assert features.to_dict("list") == {"TISSUE_FACTOR": ["lung", "skin"], "BRAF_mut": [0, 1]}
    pd.testing.assert_frame_equal(datasets.load_gdsc_features(tmp_path), features)
    (tmp_path / "genomic_features_v17.csv.gz").write_bytes(FILES["IC50_v17.csv.gz"])
    with pytest.raises(ValueError, match="lacks the TISSUE_FACTOR"):
        datasets.load_gdsc_features(tmp_path)


def test_a_busy_server_is_tried_again_but_not_for_ever(server):
    server.errors = [503] * 5
    with pytest.raises(OSError, match="HTTP 503"):
        datasets.load_gdsc()
    assert server.errors == [503]
    assert datasets.load_gdsc().shape == (2, 3)
    server.errors = [404, 404]
    with pytest.raises(OSError, match="HTTP 404"):
        datasets.load_gdsc_features()
    assert server.errors == [404]


@pytest.mark.parametrize("name", ["IC50_v17.csv.gz", "drug_list.csv"])
def test_a_login_page_is_named_and_not_kept(server, tmp_path, name):
    (tmp_path / name).write_text("\n<!DOCTYPE html><html>Please sign in</html>")
    for directory in (None, tmp_path):
        with pytest.raises(ValueError, match=r"web page.*login page"):
            datasets.load_gdsc(directory)
    assert not (tmp_path / "cache" / name).exists()


def test_a_file_cut_short_is_named(server, tmp_path):
    (tmp_path / "IC50_v17.csv.gz").write_bytes(FILES["IC50_v17.csv.gz"][:30])
    with pytest.raises(ValueError, match=r"IC50_v17\.csv\.gz is damaged"):
        datasets.load_gdsc(tmp_path)


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.raises(OSError, match=r"(?s)cannot write to the cache folder.*load_gdsc\(dir"):
        datasets.load_gdsc()


def test_a_changed_file_is_refused(server, tmp_path):
    (tmp_path / "drug_list.csv").write_text("changed")
    with pytest.raises(ValueError, match="hash"):
        datasets.load_gdsc()


def test_offline_it_says_what_to_do(server, tmp_path):
    stop(server)
    with pytest.raises(OSError, match=r"(?s)offline.*drug_list.csv.*load_gdsc\(directory\)"):
        datasets.load_gdsc()
    with pytest.raises(FileNotFoundError, match="download it from"):
        datasets.load_gdsc(tmp_path / "nowhere")


def test_the_real_files(gdsc_folder):
    for name, (_, sha256) in datasets._SOURCES.items():
        assert hashlib.sha256((gdsc_folder / name).read_bytes()).hexdigest() == sha256
    table, raw = (
        datasets.load_gdsc(gdsc_folder),
        pd.read_csv(gdsc_folder / "IC50_v17.csv.gz"),
    )
    assert table.shape == (988, 265) and table.columns.is_unique
    for name, number in (("Erlotinib", 1), ("Paclitaxel", 11), ("Camptothecin", 1003)):
        np.testing.assert_array_equal(table[name], raw[f"Drug_{number}_IC50"])
    features = datasets.load_gdsc_features(gdsc_folder)
    pd.testing.assert_index_equal(features.index, table.index)
    assert features.shape == (988, 679) and features.loc[683665, "TISSUE_FACTOR"] == "myeloma"
    assert features.drop(columns="TISSUE_FACTOR").isin([0, 1]).all(axis=None)
