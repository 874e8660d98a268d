"""`kenkf import` of a control file: the model, the data, and what is refused."""

import csv
import shutil

import numpy as np
import pytest

import kenkf
from kenkf.driving.checking import check
from kenkf.errors import InputError
from kenkf.importing import import_problem
from kenkf.tables import read_table
from tests.helpers import kenkf_process
from tests.pest.toy import PHI, imported, phi_of, plan_of, source_of, toy

COMMAND = r"cp in\model.in model.out"


def test_the_misfit_at_the_start_is_phi(tmp_path):
    draft = imported(toy(tmp_path))
    assert phi_of(draft) == pytest.approx(PHI) and not draft.warnings


def test_a_row_of_weight_zero_is_a_forecast_and_only_an_emptied_one_is_missing(tmp_path):
    draft, data = imported(toy(tmp_path)), tmp_path / "kenkf.data.csv"
    assert "missing_observations" not in [c.code for c in check(source_of(draft)).concerns]
    data.write_text(data.read_text().replace("heads,13.0,", "heads,,"))
    messages = {c.code: c.message for c in check(source_of(draft)).concerns}
    assert messages["missing_observations"].startswith("1 of 6 observations is missing")


def test_reuse_takes_a_new_file_for_part_of_the_model_until_it_is_left_behind(tmp_path):
    draft = imported(toy(tmp_path))
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "wells.txt").write_text("The model may read this.")
    quick = {"solver": {"method": "esmda", "J": 4, "assimilations": 1}}
    first = kenkf.run(draft.path, tmp_path / "first", overrides=quick)

    def reused(*without):
        keys = {"solver.reuse": [str(first.path)], "model.pest.without": ["kenkf.*", *without]}
        return check(source_of(draft, **keys)).reused

    before = reused()
    (tmp_path / "notes.txt").write_text("The fit is poor.")
    with pytest.raises(InputError, match=r"notes\.txt.*add them to model\.pest\.without"):
        reused()
    assert reused("notes.txt") == before > 0
    with pytest.raises(InputError, match=r"differs in model\.pest\.without$"):
        reused("notes.txt", "tables/")


def test_scales_offsets_ties_and_equations_follow_the_parameters(tmp_path):
    plan = plan_of(imported(toy(tmp_path)))
    assert plan.prior.layout.entry_names() == ["flow[Q.1]", "flow[q-2]", "k", "held"]
    assert plan.model(np.array([2.0, 20, 1000, 7])) == pytest.approx([-3, 20, 1000, 500.5, 14, -4])
    assert plan.measured.index.tolist() == [0, 1, 2, 4, 5]


def test_version_2_with_external_tables(tmp_path):
    control = toy(tmp_path)
    control.write_text(
        "# by hand\npcf version=2\n* control data keyword ~ a comment\nnoptmax 3 # not ours\n"
        "* parameter data external\npar.txt sep w missing_values none_given\n"
        "* observation data external\nobs.csv\n* prior information external\npi.csv\n"
        f'* model command line\n{COMMAND}\n* model input\n"in/model.tpl" in/model.in\n'
        "* model output external\nout.csv sep=;\n"
    )
    (tmp_path / "par.txt").write_text(
        "name transform value lower_bound upper_bound group scale offset partied\n"
        "q.1 none 3 1 9 a -2 1 none_given\nq-2 log 10 1 1000 a none_given 0 none_given\n"
        "k log 100 1 1e4 b 1 0 none_given\ntwin tied 50 1 1e4 b 1 .5 K\n"
        "held fixed 7 1 9 b 2 0 none_given\n"
    )
    (tmp_path / "obs.csv").write_text(
        "OBSNME,obsval,weight,obgnme,standard_deviation\r\no1,-4,2,h,\r\no2,13,1,h,3\r\n"
        "o3,100,.1,h,\r\no4,0,0,h,\r\no5,14,1,h,\r\n"
    )
    (tmp_path / "pi.csv").write_text("pilbl,equation,weight,obgnme\np,1 * q.1 - 2 * log(k)=0,3,r\n")
    (tmp_path / "out.csv").write_text("pest_file;model_file\nmodel.ins;model.out\n")
    draft = imported(control)
    assert phi_of(draft) == pytest.approx(2**2 + 1 + 3**2)
    assert "standard_deviation" in draft.warnings[0] and "the options noptmax" in draft.left_out


@pytest.mark.parametrize(
    ("group", "bound", "is_met"),
    [("less_than", 30, True), ("l_x", 1, False), ("GREATER", 1, True), ("g_x", 30, False)],
)
def test_an_inequality_costs_only_where_it_is_broken(tmp_path, group, bound, is_met):
    extra = phi_of(imported(toy(tmp_path, ("14.0 1.0 heads", f"{bound} 1.0 {group}")))) - PHI
    assert extra == pytest.approx(0 if is_met else (14 - bound) ** 2, abs=1e-9)


def test_naming_each_rows_line_does_not_gather_all_the_lines_again(tmp_path):
    """That would make reading `nominal` quadratic in the number of parameters."""
    imported(toy(tmp_path))
    table = read_table(tmp_path / "kenkf.nominal.csv")
    assert table.places.lines is table.places.lines and table.line_of(2).endswith("line 4")


def test_tie_by_group(tmp_path):
    plan = plan_of(imported(toy(tmp_path, more="++ tie_by_group(true)  lambdas(1, 2)\n")))
    assert plan.model(np.array([6.0, 100, 7]))[:2] == pytest.approx([-11, 20])


def test_pestpps_delimiters_and_decimals(tmp_path):
    more = "++additional_ins_delimiters(|)\n++tpl_force_decimal(true)\n"
    control = toy(tmp_path, (COMMAND, "tr ' e' '|x' < in/model.in > model.out"), more=more)
    assert plan_of(imported(control)).model(np.array([2.0, 1e-7, 10, 7]))[1] == 1e-7


@pytest.mark.parametrize(
    "line",
    [
        r"cat in\model.in > model.out 2> NUL",
        r"cp.exe in\model.in a & cp a model.out",
        "cp in/model.in a\ncp a model.out",
        r".\Run",
        'cd in && cp "model.in" ../model.out',
    ],
)
def test_commands_as_they_are_written_for_windows_or_a_shell(tmp_path, line):
    (tmp_path / "run").write_text(
        'cd "$(dirname "$0")" # {{ k }} {{ kk }}\ncp in/model.in model.out'
    )
    (tmp_path / "run").chmod(0o755)
    draft = imported(toy(tmp_path, (COMMAND, line)))
    assert phi_of(draft) == pytest.approx(PHI) and not draft.warnings
    assert not (tmp_path / "model.out").exists()


def test_a_batch_file_gets_advice_that_works(tmp_path):
    (tmp_path / "model.bat").write_text("copy in\\model.in model.out\r\n")
    draft = imported(toy(tmp_path, (COMMAND, "model.bat > nul")))
    assert "line 25: model.bat is a Windows batch file" in draft.warnings[0]
    with pytest.raises(InputError, match=r"set model.command to \[sh, run.sh\]"):
        phi_of(draft)
    (tmp_path / "run.sh").write_text("cp in/model.in model.out\n")
    found = check(source_of(draft, **{"model.command": ["sh", "run.sh"]}))
    assert found.misfit == pytest.approx(PHI)


def test_instructions_may_read_what_a_template_wrote(tmp_path):
    control = toy(tmp_path, (COMMAND, "true"), ("ins model.out", "ins in/model.in"))
    assert phi_of(imported(control)) == pytest.approx(PHI)


def test_an_old_output_is_never_read(tmp_path):
    (tmp_path / "model.out").write_text("1 2 3 4 5\n")
    with pytest.raises(kenkf.RunError, match=r"did not write model\.out"):
        phi_of(imported(toy(tmp_path, (COMMAND, "true"))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pcf", "pfc", "toy.pst, line 1: a PEST control file starts"),
        ("3.0 1.0 9.0", "3.0 1.0", "line 10: PARUBND is 'flow'"),
        ("3.0 1.0 9.0", "30 1.0 9.0", "line 10: Q.1 starts at 30, outside"),
        ("100.0 1.0 1e4", "100.0 0 1e4", "line 12: k is a log parameter"),
        ("k log", "k lg", "line 12: PARTRANS is 'lg'"),
        ("held fixed", "K fixed", "line 14: 'K' is listed twice"),
        ("twin k\n", "", "line 13: twin is tied, but no line"),
        ("twin k\n", "twin j\n", "line 15: twin is tied to 'j'"),
        ("held fixed", "hold fixed", "model.tpl, line 2: the control file has no parameter 'held'"),
        ("13.0 1.0 heads", "13.0 heads", "line 20: expected OBSNME OBSVAL WEIGHT OBGNME"),
        ("13.0 1.0", "13.0 -1", "line 20: the weight of 'O2' is negative"),
        ("13.0 1.0", "nan 1", "line 20: OBSVAL is 'nan'"),
        ("O2 13", "o6 13", "line 20: 'o6' is read by no instruction"),
        ("o5 14.0 1.0 heads\n", "", "model.ins, line 2: the control file has no observation 'o5'"),
        ("groups\nheads", "groups\nheads h.cov", "line 17: the covariance h.cov"),
        ("model.ins", "lost.ins", "line 28: there is no file .*lost.ins. Copy it there"),
        (r"IN\model.in", r"..\model.in", "line 27: .* is not a file inside"),
        ("1.0 * q.1", "q.1", "line 30: cannot read the equation"),
        ("log(k)", "log(twin)", "line 30: 'twin' is not an adjustable"),
        ("regul\n", "regul\n++obscov(n.cov)", "line 32: obscov takes the place"),
        ("regul\n", "regul\n++parcov n.cov", "line 32: cannot read"),
        ("* model command line", "* other", "line 31: .* without a section . model command"),
    ],
)
def test_a_broken_file_is_refused_with_its_line_and_nothing_is_written(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(toy(tmp_path, (old, new)))
    assert not list(tmp_path.glob("kenkf*"))


@pytest.mark.parametrize("name", ["kenkf.yaml", "kenkf.data.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        imported(toy(tmp_path))
    assert [path.read_text() for path in tmp_path.glob("kenkf*")] == ["mine"]


def test_the_config_may_lie_elsewhere_and_move_with_the_model(tmp_path):
    draft = import_problem(toy(tmp_path / "a" / "my model"), tmp_path / "a" / "fit" / "x: y.yaml")
    shutil.move(tmp_path / "a", tmp_path / "b")
    draft.path = tmp_path / "b" / "fit" / draft.path.name
    assert phi_of(draft) == pytest.approx(PHI)


@pytest.mark.parametrize("name", ["=k+1", "007", "NA", 'a,"b', "k:1_x:2.5", "höhe", "1e3", "true"])
def test_names_stay_text(tmp_path, name):
    changes = [("k log", f"{name} log"), ("twin k", f"twin {name}"), ("(k)", f"({name})")]
    control = toy(tmp_path, *changes, ("o1 ", f"{name} "), ("heads", name))
    for path, old in ((tmp_path / "in" / "model.tpl", "~k "), (tmp_path / "model.ins", "!o1")):
        path.write_text(path.read_text().replace(old, old[0] + name))
    draft = imported(control)
    assert phi_of(draft) == pytest.approx(PHI)
    assert plan_of(draft).prior.layout.entry_names()[2] in (name, f"rock[{name}]")
    for table in draft.tables:
        rows = csv.reader(table.read_text().splitlines())
        assert not any(cell.startswith("=") for row in rows for cell in row)


@pytest.mark.parametrize(
    ("nominal", "phi"),
    [
        ({"flow": [2.5, 13], "k": 10**1.25}, (10 - 10**0.25) ** 2),
        ({"q.1": 2.5, "flow[q-2]": 13}, 4.5**2),
    ],
)
def test_nominal_by_name_moves_the_check_and_nothing_else(tmp_path, nominal, phi):
    draft = imported(toy(tmp_path))
    assert check(source_of(draft, nominal=nominal)).misfit == pytest.approx(phi, abs=1e-9)
    with pytest.raises(InputError, match=r"nominal\.kk: 'kk' is not a parameter"):
        check(source_of(draft, nominal={"kk": 1}))
    quick = {"solver": {"method": "esmda", "J": 4, "assimilations": 1}}
    first = kenkf.run(draft.path, tmp_path / "a", overrides=quick)
    second = kenkf.run(draft.path, tmp_path / "b", overrides=quick | {"nominal": nominal})
    np.testing.assert_array_equal(first.ensemble, second.ensemble)


@pytest.mark.slow
def test_from_the_command_line_to_a_named_ensemble(tmp_path):
    toy(tmp_path)
    refused = kenkf_process("run", "toy.pst", cwd=tmp_path)
    assert refused.returncode == 2 and "kenkf import toy.pst" in refused.stderr
    assert "Not carried over" in kenkf_process("import", "toy.pst", cwd=tmp_path).stdout
    settings = ["solver={method: enkf, J: 6}", "stop={rule: iterations, max_iterations: 1}"]
    settings += ["execution={kind: processes, workers: 2}"]
    sets = [word for setting in settings for word in ("--set", setting)]
    assert not kenkf_process("run", "kenkf.yaml", "--out", "r", *sets, cwd=tmp_path).returncode
    (tmp_path / "kenkf.yaml").write_text("# The config is no part of the model.")
    resumed = kenkf_process("resume", "r", "--set", "stop.max_iterations=2", cwd=tmp_path)
    assert not resumed.returncode and "model changed" not in resumed.stderr
    assert not kenkf_process("report", "r", "--ensemble", "e.csv", cwd=tmp_path).returncode
    assert (tmp_path / "e.csv").read_text().startswith("flow[Q.1],flow[q-2],k,held\n")
