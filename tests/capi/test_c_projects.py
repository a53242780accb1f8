"""Projects in other languages build against the installed package, and check their own answers."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import c_library as c
import fieldwright as fw
import pytest

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
IS_PORTABLE = len(list(c.FOLDER.glob("fieldwright-builds/c-*"))) > 1

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads ELF files")
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="it needs x86-64")


def need(tool):
    if shutil.which(tool) is None and not os.environ.get("CI"):
        pytest.skip(f"{tool} is not installed")


def execute(*command, cwd=None, code=0, **variables):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT | variables, text=True, capture_output=True, check=False
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def config(run):
    def ask(*flags):
        code, printed = run("config", *flags)
        assert code == 0
        return printed.strip()

    return ask


@pytest.fixture
def build(config, tmp_path):
    def with_cmake(project, *options):
        found = f"-Dfieldwright_DIR={config('--cmake-dir')}"
        execute("cmake", "-S", ROOT / project, "-B", tmp_path, found, *options)
        execute("cmake", "--build", tmp_path)
        return tmp_path

    return with_cmake


@pytest.fixture
def c_program(config, tmp_path):
    flags = shlex.split(config("--cflags", "--libs"))
    execute("cc", ROOT / "examples/c/wiener.c", "-o", tmp_path / "wiener", *flags, "-lm")
    return tmp_path / "wiener"


def test_the_c_tests_pass(build):
    assert "100% tests passed" in execute(
        "ctest", "--output-on-failure", cwd=build("tests/capi/programs")
    )


def test_the_c_example(build):
    folder = build("examples/c")
    assert "iterations" in execute(folder / "wiener")
    assert execute(folder / "unknown_spectrum").count("within the bars") == 2


def test_the_cpp_example(build):
    folder = build("examples/cpp")
    assert execute(folder / "spectrum").count("amplitude") == 3
    assert "variance" in execute(folder / "unknown_noise")


def test_the_fortran_example(build):
    need("gfortran")
    flags = "-std=f2018 -Wall -Werror -fcheck=all -ffpe-trap=invalid,zero,overflow"
    folder = build("examples/fortran", f"-DCMAKE_Fortran_FLAGS={flags}")
    assert "residual" in execute(folder / "density")
    assert "errors" in execute(folder / "photons")


def test_the_cython_example(tmp_path):
    folder = shutil.copytree(ROOT / "examples/cython", tmp_path / "cython")
    execute(sys.executable, "setup.py", "build_ext", "--inplace", cwd=folder, CFLAGS="-O0")
    assert "error" in execute(sys.executable, "-c", "import heat; heat.check()", cwd=folder)
    printed = execute(sys.executable, "-c", "import series; series.check()", cwd=folder)
    assert printed.count("difference") == 2


def test_pkg_config_builds_against_a_moved_tree_and_a_missing_core_is_named(config, tmp_path):
    need("pkg-config")
    for folder in (c.FOLDER, Path(fw.get_include())):
        shutil.copytree(folder, tmp_path / folder.name, symlinks=True)
    assert Path(config("--pkgconfig-dir")) == c.FOLDER / "pkgconfig"
    search = {"PKG_CONFIG_PATH": str(tmp_path / "lib/pkgconfig")}
    assert execute("pkg-config", "--modversion", "fieldwright", **search).strip() == fw.__version__
    flags = shlex.split(execute("pkg-config", "--cflags", "--libs", "fieldwright", **search))
    execute("cc", ROOT / "examples/c/wiener.c", *flags, "-lm", cwd=tmp_path)
    assert "iterations" in execute(tmp_path / "a.out")
    shutil.rmtree(tmp_path / "lib/fieldwright-builds")
    assert "error 7: fieldwright cannot load" in execute(tmp_path / "a.out", code=1)


@on_linux
def test_only_the_headers_functions_are_exported():
    def exported(path):
        lines = execute("nm", "--dynamic", "--defined-only", path).splitlines()
        return {line.split()[-1] for line in lines}

    assert exported(c.LIBRARY) == set(c.FUNCTIONS)
    assert "soname: [libfieldwright.so.1]" in execute("readelf", "-d", c.LIBRARY, LC_ALL="C")
    for path in c.FOLDER.glob("fieldwright-builds/*"):
        assert exported(path) in (set(c.FUNCTIONS) - {"fw_version"}, {"PyInit__core"})


@pytest.mark.parametrize("kind", ["c", "python"])
def test_the_generated_declarations_are_current(kind):
    assert "stale" not in execute(sys.executable, ROOT / "tools/declarations.py", kind, "--check")


def test_a_change_of_the_header_makes_them_stale_until_they_are_written(tmp_path):
    for folder in ("tools", "csrc/include", "csrc/loader"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "python/fieldwright").mkdir(parents=True)
    header = tmp_path / "csrc/include/fieldwright/fieldwright.h"
    added = (
        "// `sum` may be NULL.\nFW_API fw_status fw_add(const double* x, size_t n, double* sum);"
    )
    header.write_text(f"{header.read_text('utf-8')}\n{added}\n", "utf-8")
    generate = sys.executable, tmp_path / "tools/declarations.py", "c"
    assert "fieldwright.f90 is stale" in execute(*generate, "--check", code=1)
    execute(*generate)
    execute(*generate, "--check")
    fortran = header.with_suffix(".f90").read_text("utf-8")
    assert "intent(in) :: x(*)\n      real(c_double), intent(out), optional :: sum\n" in fortran


def test_cython_and_fortran_declare_what_the_header_does(config):
    cython = (Path(fw.__file__).parent / "__init__.pxd").read_text()
    fortran = Path(config("--fortran-source")).read_text().replace("&\n", "")
    for name, arguments in c.FUNCTIONS.items():
        for source in (cython, fortran):
            listed = re.search(rf"(?<!\w){name}\(([^)]*)\)(?!,)", source.split("implicit none")[-1])
            assert re.findall(r"(\w+)(?:,|$)", listed[1]) == [each for each, _ in arguments]
    for name, value in c.CONSTANTS.items():
        assert f"{name} = {value}\n" in fortran
        assert f" {name}\n" in cython
    for name, layout in c.STRUCTS.items():
        members = [member for member, _ in layout._fields_]
        body = re.search(rf"bind\(c\) :: {name}\n(.*?)end type", fortran, re.DOTALL)[1]
        assert re.findall(r":: (\w+)", body) == members
        assert f"size = {c.struct(name).size}\n" in body
        body = re.search(rf"struct {name}:\n(.*?\n)\n", cython, re.DOTALL)[1]
        assert re.findall(r"(\w+)\n", body) == members


def test_an_unknown_instruction_set_is_refused_in_both_languages(c_program):
    for command in ([c_program], [sys.executable, "-c", "import fieldwright"]):
        assert "baseline, avx2 or avx512" in execute(*command, code=1, FIELDWRIGHT_ISA="fast")


@on_linux
@on_x86
def test_a_processor_without_avx_gets_the_baseline_or_a_message(c_program):
    need("qemu-x86_64")
    old_processor = "qemu-x86_64", "-cpu", "qemu64"
    if IS_PORTABLE:
        assert "SSE2" in execute(*old_processor, c_program)
    elif "AVX" in fw._core.instruction_set:
        assert re.search(r"lacks \(.*avx.*Build it", execute(*old_processor, c_program, code=1))
        search = f"import sys; sys.path.insert(0, {str(c.FOLDER.parent)!r}); import _core"
        printed = execute(*old_processor, sys.executable, "-S", "-c", search, code=1)
        assert "ImportError: fieldwright was compiled for instructions" in printed


@pytest.mark.skipif(not IS_PORTABLE, reason="it needs the wheel of `make wheel`")
@pytest.mark.parametrize(
    ("level", "name"), [("baseline", "SSE2"), ("avx2", "AVX2"), ("avx512", "AVX-512")]
)
def test_each_build_of_the_wheel_runs_the_demo_and_the_c_example(c_program, tmp_path, level, name):
    order = ["SSE2", "AVX2", "AVX-512"]
    if order.index(name) > order.index(fw._core.instruction_set):
        assert "Lower or unset" in execute(c_program, code=1, FIELDWRIGHT_ISA=level)
        return
    assert execute(c_program, FIELDWRIGHT_ISA=level).startswith(name)
    assert name in execute("fieldwright", "info", FIELDWRIGHT_ISA=level)
    execute("fieldwright", "demo", "--out", tmp_path / "demo.h5", FIELDWRIGHT_ISA=level)
    assert fw.load(tmp_path / "demo.h5").report.converged
