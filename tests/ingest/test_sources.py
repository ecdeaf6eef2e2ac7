import os
import shutil
import uuid

import pytest

from tests.ingest.loading import AREAS, load, write
from vartti import Lake
from vartti.common.errors import Refusal
from vartti.common.place import Place
from vartti.ingest.sources import find_sources, places_in


def test_a_folder_gives_each_file_once_without_the_lake_or_what_programs_leave_behind(store, tmp_path):
    for name in ("a.csv", "_b.csv", "x/readme-values.csv", "x/_SUCCESS", "~$a.xlsx", "ReadMe.txt", "lake/journal/c"):
        write(tmp_path / name)
    (tmp_path / "x" / "up").symlink_to(tmp_path)
    found = find_sources(store, [tmp_path, f"file://{tmp_path}/a.csv"])
    assert [file.path.removeprefix(f"{tmp_path}/") for file in found.files] == [
        "_b.csv",
        "a.csv",
        "x/readme-values.csv",
    ]
    write(tmp_path / os.fsdecode(b"m\xe4\xe4r\xe4.csv"))
    with pytest.raises(Refusal, match="not UTF-8"):
        find_sources(store, [tmp_path])


def test_a_uri_is_listed_and_read_through_sparks_file_system(store, spark, tmp_path):
    write(tmp_path / "in" / "sender [1]" / "grid areas.csv", AREAS, "north,2020-01-01,d")
    write(tmp_path / "in" / "grid_areas.csv", AREAS, "south,2020-01-01,d")
    write(tmp_path / "in" / "README.md", "Not data")
    # Hadoop's viewfs shows a local folder under a URI of another scheme.
    mount = f"m{uuid.uuid4().hex}"
    spark.conf.set(f"fs.viewfs.mounttable.{mount}.link./in", (tmp_path / "in").as_uri())
    uri = f"viewfs://{mount}/in"

    assert places_in(store, Place(uri)) == [(Place(uri) / "grid_areas.csv", False), (Place(uri) / "sender [1]", True)]
    assert load(store, f"{uri}/sender [1]/", f"{uri}/grid_areas.csv", dry_run=True).facts["files"] == 2
    with pytest.raises(Refusal, match="absent cannot be listed"):
        load(store, f"{uri}/absent")


def test_an_inbox_keeps_its_senders_apart_though_hadoop_spells_its_uri_another_way(store, spark, tmp_path):
    for sender in ("one", "two"):
        write(tmp_path / "inbox" / sender / "a.csv", AREAS)
    name = uuid.uuid4().hex
    spark.conf.set(f"fs.viewfs.mounttable.default.link./{name}", (tmp_path / "inbox").as_uri())
    spark.conf.set("fs.viewfs.impl.disable.cache", "true")
    inbox = Place.of(f"viewfs:///{name}")
    assert places_in(store, inbox) == [(inbox / "one", True), (inbox / "two", True)]


def test_a_local_path_stays_local_on_a_cluster_with_another_default_file_system(lake, spark, tmp_path):
    mount, elsewhere = f"m{uuid.uuid4().hex}", tmp_path / "elsewhere"
    elsewhere.mkdir()
    spark.conf.set(f"fs.viewfs.mounttable.{mount}.link.{tmp_path}", elsewhere.as_uri())
    spark.conf.set("fs.defaultFS", f"viewfs://{mount}/")
    try:
        assert lake.ingest(write(tmp_path / "grid_areas.csv", AREAS, "north,2020-01-01,d")).facts["rows"] == 1
        assert list(elsewhere.iterdir()) == []
        shutil.copytree(lake.location, elsewhere / "older")
        with pytest.raises(Refusal, match="is in the cluster's default file system"):
            Lake(tmp_path / "older", spark).status()
    finally:
        spark.conf.unset("fs.defaultFS")
