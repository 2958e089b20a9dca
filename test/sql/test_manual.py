"""The manual's links lead somewhere, and its reference is complete and true."""
import re

from support.postgres import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def test_every_link_has_its_target_and_every_page_is_in_the_readme():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page, file)
    assert [page for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_reference_names_every_public_object(db):
    names = db.column(r"""
        SELECT name FROM (
            SELECT relname, relnamespace FROM pg_class WHERE relkind IN ('r', 'v', 'f')
            UNION SELECT proname, pronamespace FROM pg_proc) o (name, schema)
        WHERE schema = 'fleetlog'::regnamespace AND name NOT LIKE '\_%'
          AND name NOT IN (SELECT name FROM fleetlog.profile)""")
    reference = (ROOT / "docs/sql.md").read_text()
    assert len(names) > 30
    assert [name for name in names if not re.search(rf"`(CALL )?{name}[`(]", reference)] == []


def test_the_examples_of_functions_give_their_results(db):
    examples = re.findall(r"^\| `(\w+\(.*\))` \| `(.*)` \|$", (ROOT / "docs/sql.md").read_text(),
                          re.M)
    assert len(examples) == 8
    for call, result in examples:
        assert db.value(f"SELECT fleetlog.{call}::text") == result


def test_the_profile_with_commands_loads(db):
    [source] = re.findall(r"```csv\n(.*?)```", (ROOT / "docs/commands.md").read_text(), re.S)
    db.run("SELECT fleetlog.load_profile('pump', %s)", source)
    db.add_device("pump-1", "pump")
    assert db.column("SELECT name FROM fleetlog.writable ORDER BY name") == [
        "high_level", "low_level", "pump_on", "reset_alarms"]
