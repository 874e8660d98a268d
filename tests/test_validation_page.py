from validation.check import Check, Figure
from validation.table import BEGIN, END, MISS, rewrite, section


def measured(name, family, *values):
    def function():
        """About."""

    function.__name__ = name
    by_seed = [[Figure("runs", value, high=5)] if value else "ValueError" for value in values]
    return {name: section(Check(function, len(values), 1, family), by_seed)}


def test_a_rerun_replaces_its_own_row_or_table_and_keeps_the_rest(tmp_path):
    (page := tmp_path / "page.md").write_text(f"before\n{BEGIN}{END}\nafter")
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
