"""The cache of kernels follows all the sources that a kernel is made from."""

import subprocess
import sys

SOURCES = {
    "caller": "from coupledda.middle import middle\n@kernel\ndef caller():\n    return middle()\n",
    "middle": "from coupledda.constants import SCALE\nfrom coupledda.callee import (\n    callee,\n)\n"
    "@kernel\ndef middle():\n    return SCALE * callee()\n",
    "callee": "@kernel\ndef callee():\n    return 1\n",
}
SCRIPT = """
import sys, coupledda
coupledda.__path__.append(sys.argv[1])
from coupledda.caller import caller
print(caller(), len(caller.stats.cache_hits))
"""


def test_an_edit_to_a_callee_or_a_constant_in_another_file_compiles_anew(tmp_path):
    def run():
        return subprocess.check_output([sys.executable, "-B", "-c", SCRIPT, tmp_path], text=True).split()

    for name, text in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(f"from coupledda.base.compiled import kernel\n{text}")
    (tmp_path / "constants.py").write_text("SCALE = 10")
    assert run() == ["10", "0"]
    assert run() == ["10", "1"]
    (tmp_path / "callee.py").write_text((tmp_path / "callee.py").read_text().replace("1", "2"))
    assert run() == ["20", "0"]
    (tmp_path / "constants.py").write_text("SCALE = 100")
    assert run() == ["200", "0"]
