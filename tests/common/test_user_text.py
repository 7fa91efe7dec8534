import pytest

from tgpe.common.limits import TYPED_FILE
from tgpe.common.user_text import read_text

TEXTS = [
    "a=1",
    "name = 'é'",
    "# Größe: 5 µm, 3 °C\nx = “1”",
    "# ∂ψ/∂t = −α∇²ψ ≤ ξ·√2 日本\n",
    "# 5 µm ∂ψ/∂t",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_comes_back_as_it_was_saved(tmp_path, encoding):
    for text in TEXTS[: 3 if encoding == "cp1252" else None]:
        for whole in (text, text + " ", "x = 1\n" * 3000 + text):
            (tmp_path / "file").write_bytes(whole.encode(encoding))
            assert read_text(tmp_path / "file", TYPED_FILE, ValueError) == whole.replace("−", "-")


@pytest.mark.parametrize("encoding", ["mac_roman", "shift_jis", "cp1251"])
def test_a_comment_in_any_other_encoding_harms_nothing(tmp_path, encoding):
    for comment in ("Å è ê ù", "温度です、", "Температура Ѓ"):
        (tmp_path / "file").write_bytes(f"# {comment}\nx = 1\n".encode(encoding, "replace"))
        assert read_text(tmp_path / "file", TYPED_FILE, ValueError).endswith("\nx = 1\n")
