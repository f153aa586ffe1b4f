"""A loop's key changes with all that is compiled into it, and with nothing else."""

import numpy as np
import pytensor.tensor as pt

from pmsn.maths import loops
from pmsn.maths.compiled import Kernel
from pmsn.maths.fingerprint import fingerprint
from tests.maths.processes import run

FILES = {
    "far": "import numba\n@numba.njit\ndef far(x): return x + 1\n",
    "settings": "import numpy as np\nTABLE = np.array([1.0, 1.0])\n",
    "near": "import numba, far\n@numba.njit\ndef near(x): return [far.far(x) for _ in 'a'][0]\n",
    "loop": (
        "import numba\nfrom near import near\nfrom settings import TABLE\n"
        "@numba.njit\ndef loop(x): return near(x) * TABLE\n"
    ),
}
PRINT_KEY = """
import sys
sys.dont_write_bytecode = True
sys.path.insert(0, sys.argv[1])
from loop import loop
from pmsn.maths.fingerprint import fingerprint
print(fingerprint(loop))
"""


def test_the_key_follows_helpers_and_constants_into_other_files(tmp_path):
    def key(**changed):
        for name, source in (FILES | changed).items():
            (tmp_path / f"{name}.py").write_text(source)
        finished = run(PRINT_KEY, str(tmp_path))
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    first = key()
    assert key() == first
    assert key(far=FILES["far"].replace("1", "2")) != first
    assert key(settings=FILES["settings"].replace("1.0]", "2.0]")) != first


def factory(helper, factor):
    @loops.jit
    def loop(x):
        return factor * helper(x)

    return loop


@loops.jit
def double(x):
    return 2 * x


@loops.jit
def triple(x):
    return 3 * x


def test_closures_of_one_factory_have_keys_of_their_own():
    assert fingerprint(factory(double, 1.0)) == fingerprint(factory(double, 1.0))
    contents = [(double, 1.0), (double, 2.0), (double, 1), (triple, 1.0)]
    contents += [(factory(double, factor), 1.0) for factor in (1.0, 2.0)]
    assert len({fingerprint(factory(*content)) for content in contents}) == len(contents)


def test_closures_of_one_factory_give_their_own_results():
    x = pt.dvector("x")
    for helper, factor, expected in [(double, 1.0, 2), (triple, 1.0, 3), (double, 5.0, 10)]:
        graph = [x], loops.Loop(factory(helper, factor), 1)(x)
        assert Kernel(lambda graph=graph: graph)(np.ones(1)) == expected
