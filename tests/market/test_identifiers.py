import pyarrow as pa

from vartti.market.identifiers import are_gsrns, is_eic, is_gln, is_gsrn, is_party_id


def test_check_characters_and_lengths_decide():
    assert is_gsrn("643000000000000016")
    assert not any(map(is_gsrn, ["643000000000000017", "6430000000009", "64300000000000001６", "", "point-1"]))
    assert is_gln("6430000000009")
    assert not any(map(is_gln, ["6430000000008", "643000000000000016", "643 000000009"]))
    assert is_eic("10YFI-1--------U")
    assert not any(map(is_eic, ["10YFI-1--------V", " 10YFI-1--------U", "10YFI-1-------ÄU"]))
    assert is_party_id("6430000000009") and is_party_id("10YFI-1--------U") and not is_party_id("dso")


def test_many_gsrns_are_checked_as_one_is():
    ids = [f"{number * 7_919_000_000_000_037 % 10**18:018d}" for number in range(500)]
    ids += ["6430000000009", "64300000000000001６", "", "643000000000000016\n", "-43000000000000016"]
    assert are_gsrns(pa.array(ids)).tolist() == list(map(is_gsrn, ids))
    assert 20 < sum(map(is_gsrn, ids)) < 100
