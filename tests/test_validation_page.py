from validation.check import Check, Figure
from validation.table import BEGIN, BEGIN_OVERVIEW, END, END_OVERVIEW, MISS, rewrite, section

EMPTY = f"before\n{BEGIN_OVERVIEW}{END_OVERVIEW}\n{BEGIN}{END}\nafter"


def measured(name, family, *values):
    def function():
        """About."""

    function.__name__ = name
    by_seed = [[Figure("runs", value, high=5)] if value else "ValueError" for value in values]
    return {name: section(Check(function, len(values), 1, family), by_seed)}


def test_a_rerun_replaces_its_own_row_or_table_and_keeps_the_rest(tmp_path):
    (page := tmp_path / "page.md").write_text(EMPTY)
    for sections in [
        measured("b", "kin", 1, 3),
        measured("alone", None, 4),
        measured("a", "kin", 2),
        measured("b", "kin", 1, 9),
    ]:
        rewrite(page, sections, ["a", "b", "alone"])
    lines = page.read_text().splitlines()
    assert [line for line in lines if line.startswith(("| `", "| runs", "###"))] == [
        "### kin, problem by problem",
        "| `a` | About. One seed. | 2; met ≤ 5 |",
        f"| `b` | About. 2 seeds. | 5 (1 to 9); {MISS} ≤ 5 |",
        "### `alone`",
        "| runs | ≤ 5 | 4 |  | met |",
    ]
    assert (lines[0], lines[-1]) == ("before", "after")


def test_a_seed_that_ends_in_an_error_is_a_miss_in_a_family_too():
    assert f"seed 1 ended in ValueError |  |  |  | {MISS}" in measured("a", "kin", 2, None)["a"]


def test_the_overview_counts_each_claims_targets_and_names_every_miss(tmp_path):
    (page := tmp_path / "page.md").write_text(EMPTY)
    sections = measured("smc_a", "kin", 2) | measured("smc_b", "kin", 1, 9)
    sections |= measured("smc_c", None, 7) | measured("other", None, 2, None)
    rewrite(page, sections, list(sections))
    assert page.read_text().split(END_OVERVIEW)[0].strip().splitlines()[-2:] == [
        "| [`smc` gives the exact posterior](#kin-problem-by-problem) | 3 | 1 of 3 | "
        "[`smc_b`](#kin-problem-by-problem): runs; [`smc_c`](#smc_c): runs |",
        "| [`other`](#other) | 1 | 1 of 2 | [`other`](#other): seed 1 ended in ValueError |",
    ]


def test_the_overview_counts_the_wrong_runs_of_all_checks(tmp_path):
    def judged(name, column, wrong, seeds):
        def function():
            """About."""

        function.__name__ = name
        by_seed = [
            [Figure("share right", 1), Figure(column, seed < wrong, high=0, judged="mean")]
            for seed in range(seeds)
        ]
        return {name: section(Check(function, seeds, 1, name), by_seed)}

    (page := tmp_path / "page.md").write_text(EMPTY)
    sections = judged("a", "converged and wrong", 1, 3) | judged("b", "converged and wrong", 0, 47)
    rewrite(page, sections, ["a", "b"])
    assert "Of 50 runs" in page.read_text()
    assert "1 in 50: met." in page.read_text()
    rewrite(page, judged("c", "wrong without a concern", 1, 1), ["a", "b", "c"])
    assert f"1 in 50: {MISS}." in page.read_text()
