from hypothesis import given
from hypothesis import strategies as st

from vartti.ingest.staging.chunks import lines_starting_in


@given(st.text("ab\r\n", max_size=30), st.integers(1, 9))
def test_pieces_hold_every_line_whole_and_once(tmp_path, text, size):
    (file := tmp_path / "lines").write_bytes(text.encode())
    pieces = [lines_starting_in(str(file), start, start + size) for start in range(0, len(text), size)]
    assert b"".join(pieces) == text.encode()
    assert all(piece.endswith(b"\n") for piece in list(filter(None, pieces))[:-1])
