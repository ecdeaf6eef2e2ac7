import pytest

from vartti.common.place import Place


@pytest.mark.parametrize(
    ("given", "text", "for_spark"),
    [
        ("/mnt/a b/", "/mnt/a b", "file:/mnt/a b"),
        ("file:///mnt/a%20b", "/mnt/a b", "file:/mnt/a b"),
        ("file:/Workspace/in", "/Workspace/in", "file:/Workspace/in"),
        ("/Volumes/c/s/v", "/Volumes/c/s/v", "/Volumes/c/s/v"),
        ("s3a://bucket/in/", "s3a://bucket/in", "s3a://bucket/in"),
    ],
)
def test_spark_is_told_which_file_system_a_path_is_in(given, text, for_spark):
    place = Place.of(given)
    assert (place.text, place.for_spark, Place.from_spark(for_spark)) == (text, for_spark, place)


def test_a_file_system_s_own_spelling_has_the_same_names():
    spellings = ("hdfs:///inbox/a", "hdfs://name-node:8020/inbox/a", "hdfs:/inbox/a", "/inbox/a")
    assert [Place.of(text).names for text in spellings] == [["inbox", "a"]] * 4
    assert Place.from_spark("dbfs:/Volumes/c/s/v/a.csv").text == "/Volumes/c/s/v/a.csv"
