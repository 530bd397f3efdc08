import subprocess
import sys

LOOP = "from gridverdict.models.numerics.jit import strict\n{imports}\n@strict\ndef {name}(x):\n    return {value}\n"


def test_a_cached_loop_is_compiled_again_when_a_loop_that_it_calls_changes(tmp_path):
    program = f"import gridverdict; gridverdict.__path__.append({str(tmp_path)!r}); import gridverdict.outer as o"
    imports = "from gridverdict.inner import inner"
    (tmp_path / "outer.py").write_text(LOOP.format(imports=imports, name="outer", value="inner(x)"))
    for value, expected in (("x + 1", "2"), ("x + 10", "11")):
        (tmp_path / "inner.py").write_text(LOOP.format(imports="", name="inner", value=value))
        printed = subprocess.check_output([sys.executable, "-c", f"{program}; print(o.outer(1))"], text=True)
        assert printed.strip() == expected
