import pytest

from eigencut.config.load import build_config, load_config, with_values
from eigencut.errors import InputError

BASIC = "input:\n  path: edges.csv\nk: 3\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "job.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "job.yaml", overrides)

    return load


def test_paths_start_at_the_config_and_overrides_at_the_working_folder(load, tmp_path, monkeypatch):
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")
    text = BASIC + "align_to: s3://b/old\nsweep:\n  input.path: [a.csv, [b.csv]]\n  k: [2, 3]\n"
    config = load(text, "truth=t.csv")
    assert config.input.path == str(tmp_path / "edges.csv")
    assert (config.output, config.store) == (str(tmp_path / "results"), str(tmp_path / ".eigencut"))
    assert (config.truth, config.align_to) == (str(tmp_path / "cwd/t.csv"), "s3://b/old")
    assert config.sweep == {
        "input.path": [str(tmp_path / "a.csv"), [str(tmp_path / "b.csv")]],
        "k": [2, 3],
    }


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("solver.tol", "1e-8", 1e-8),
        ("seed", "010", 10),
        ("k", "auto", "auto"),
        ("input.delimiter", ",", ","),
        ("input.delimiter", "|", "|"),
        ("input.delimiter", '"\\t"', "\t"),
        ("input.decimal", ",", ","),
        ("input.weight", "none", "none"),
        ("input.weight", "null", None),
        ("input.source", "2", 2),
        ("input.source", "no", "no"),
        ("input.header", "no", False),
        ("input.path", "[/a, /b]", ["/a", "/b"]),
        ("output", "/runs/a #1: b", "/runs/a #1: b"),
        ("schedule.cron", "*/5 * * * *", "*/5 * * * *"),
        ("compute.memory_limit", "4GB", 4 * 10**9),
        ("compute.memory_limit", "1.5Gi", 3 * 2**29),
    ],
)
def test_overrides_are_typed_by_their_key(load, key, text, value):
    found = load(BASIC, f"{key}={text}")
    for name in key.split("."):
        found = getattr(found, name)
    assert found == value


def test_a_long_list_of_files_is_read_whole(load):
    paths = [f"s3://bucket/part-{number}.csv" for number in range(2000)]
    assert load(f"k: 2\ninput:\n  path: [{', '.join(paths)}]\n").input.path == paths


def test_naming_the_points_section_switches_it_on_and_null_does_not(load):
    assert load(BASIC + "points:\n").points == load(BASIC, "points={}").points is not None
    assert load(BASIC + "points: null\n").points is None
    assert load(BASIC + "points:\n", "points=null").points is None
    assert with_values(load(BASIC + "points:\n"), {"k": 4}).points is not None


def test_a_path_that_looks_like_a_number_stays_text(load, tmp_path):
    assert load(BASIC + "output: 2024.10\nsolver:\n").output == str(tmp_path / "2024.10")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_configs_saved_on_windows_are_read(load, encoding):
    assert load(BASIC.replace("\n", "\r\n"), encoding=encoding) == load(BASIC)


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
FAULTS = [
    (BASIC + "objectve: ncut\n", "job.yaml, line 4: unknown key 'objectve'.*'objective'"),
    (BASIC + "tol: 0.1\n", "line 4.*'solver.tol'"),
    (BASIC + "solver:\n  tolerance: 0.1\n", "line 5.*'solver.tol'"),
    (BASIC + "solver.tol: 0.1\n", "line 4.*indented"),
    (BASIC + "sweep:\n  sead: [1]\n", "line 5.*'seed'"),
    (BASIC + "sweep:\n  seed: 1\n", "line 5.*list"),
    (BASIC + "k: 4\n", "line 4: k is repeated.*line 3"),
    (BASIC.replace("3", "1"), r"line 3: k should be auto, a whole number \(at least 2.*not 1$"),
    (BASIC.replace("3", "yes"), "k should be .* not true"),
    (BASIC.replace("  ", "\t"), "line 2.*tab"),
    (BASIC + "version: 2\nnew_key: 1\n", "line 4: config version 2"),
    (BASIC + "seed: !!python/object/apply:os.getpid []\n", "line 4.*tags"),
    (BASIC + 'truth: "C:\\data\\x"\n', "single quotes"),
    (BASIC + "rounding: {method: two_way}\n", "job.yaml: rounding.method two_way"),
    (BASIC + "compute: {scheduler: gpu}\n", "threads, processes"),
    ("input: edges.csv\nk: 2\n", "line 1: input should be a section.*input.path"),
    ("k: 2\n", "input.path is missing"),
    ("", "mapping"),
    (BOMB, "aliases"),
    ("a: &a [*a]\n", "aliases"),
    ("a: " + "[" * 5000, "nested"),
    (BASIC + "truth: [" + "1," * 450_000 + "]\n", "line 4: a config holds at most 200,000 values"),
    (BASIC + "".join(f"a{n}: 1\n" for n in range(3000)), "line 4: unknown key 'a0'"),
    (BASIC + "#" * 2**15 + "\nseed: !!int 1\n", "line 5.*tags"),
    (BASIC + "#" * 2**15 + "\nseed: [1\nmax_k: 2\n", "line 6: not YAML"),
    ("#" * 2**21, "1 MiB"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_name_their_place_and_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("k", "KEY=VALUE"),
        ("k=many", "--set k=many: k should be auto, a whole number"),
        ("solvr.tol=1", "'solver.tol'"),
        ("k.x=1", "unknown key"),
    ],
)
def test_bad_overrides_are_quoted(load, override, message):
    with pytest.raises(InputError, match=message):
        load(BASIC, override)


def test_with_values_changes_a_checked_copy(tmp_path):
    config = build_config({"input": {"path": "a.csv"}, "k": 2}, ["solver.tol=0.1"], tmp_path)
    other = with_values(config, {"solver.precision": "float64", "input.path": tmp_path / "b.csv"})
    assert (other.solver.tol, other.solver.precision) == (0.1, "float64")
    assert (config.input.path, other.input.path) == (f"{tmp_path}/a.csv", f"{tmp_path}/b.csv")
    with pytest.raises(InputError, match="k should be"):
        with_values(config, {"k": 0})


@pytest.mark.parametrize("size", ["1,5GB", "2,000MB", "4GB each", "1.000.000", "0GB", "-1"])
def test_a_size_is_read_whole_or_not_at_all(size):
    with pytest.raises(InputError, match=r"compute\.memory_limit should be auto or a size"):
        build_config({"input": {"path": "edges.csv"}, "k": 2}, [f"compute.memory_limit={size}"])
