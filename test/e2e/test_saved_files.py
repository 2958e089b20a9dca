"""Fleet, profile and exchange files give the same result however they were saved."""
import csv
import io

import pytest

from support.frames import exchange

REQUEST, REPLY = (frame.hex() for frame in exchange(0, [2301, 7]))


def tables(name):
    return {
        "meter": [["name", "table", "address", "type", "scale", "unit"],
                  ["volts", "holding", "0", "u16", "0.1", "°C"], [name, "holding", "1", "u16"]],
        "fleet": [["site", "device", "profile", "interval", "tank_litres"],
                  [name, name, "meter", "1.5s", "400.5"]],
        "exchange": [["time", "device", "request", "response"],
                     ["2026-03-01 10:00:00.5Z", name, REQUEST, REPLY]],
    }


def text(rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return file.getvalue()


def cells(change):
    return lambda rows: [[change(cell) for cell in row] for row in rows]


with_commas = cells(lambda cell: cell.replace(".", ","))
WAYS = {
    "BOM": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: text(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: text(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: text(rows, lineterminator="\r\n").encode("cp1252"),
    "GBK": lambda rows: text(rows).encode("gbk"),
    "old Mac": lambda rows: text(rows, lineterminator="\r"),
    "semicolons": lambda rows: "sep=;\n" + text(with_commas(rows), delimiter=";"),
    "all quoted": lambda rows: text(with_commas(rows), quoting=csv.QUOTE_ALL),
    "capitals": lambda rows: text([[cell.upper().replace("_", " ") for cell in rows[0]]]
                                  + cells(lambda cell: cell.replace("u16", "U16")
                                          .replace("holding", "Holding"))(rows[1:])),
    "spaces": lambda rows: text(cells(lambda cell: f" {cell}\u00a0 ")(rows)),
    "title and empty rows": lambda rows: text([["Our devices, March"], [], rows[0], ["", ""],
                                               *rows[1:], [], [""] * 9]),
    "extra columns": lambda rows: text([["Remarks", *rows[0], ""]]
                                       + [["two\nlines", *row] for row in rows[1:]]),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving(db, fleetlog, way):
    name = "Größe" if way == "Windows-1252" else "发电机 1"
    for kind, command in ("meter", ["profile", "load"]), ("fleet", ["load"]), ("exchange",
                                                                               ["import"]):
        path = fleetlog.write(f"{kind}.csv", WAYS[way](tables(name)[kind]))
        if way == "GBK":
            assert "--encoding" in fleetlog(*command, path, expect=2).stderr
        warnings = fleetlog(*command, path, *["--encoding", "GBK"] * (way == "GBK")).stderr
        assert ("Remarks" in warnings) == (way == "extra columns")
    assert db.rows("SELECT time::text, site, device, point, value, unit FROM fleetlog.reading"
                   " ORDER BY value") == [
        ("2026-03-01 10:00:00.5+00", name, name, name, 7, None),
        ("2026-03-01 10:00:00.5+00", name, name, "volts", 230.1, "°C")]
    assert db.row("SELECT interval::text, tank_litres FROM fleetlog.fleet") == ("00:00:01.5", 400.5)


@pytest.mark.parametrize("content, words", [
    ("site,device,profile,intervall\nA,d,hgm6100n,1s", 'did you mean "interval"'),
    ("site,devise,profile\nA,d,hgm6100n", 'did you mean "device"'),
    ("site,device,profile,unit,Unit\nA,d,hgm6100n,1,2", "twice"),
    ("site,device,profile,tank_litres\nA,d,hgm6100n,400,5", "5 cells"),
    ('site,device,profile\n"A,d,hgm6100n\nB,e,hgm6100n', "never closes"),
    ("site;device;profile;tank_litres\nA;d;hgm6100n;1.200", "decimals or thousands"),
    (b"site,device,profile\nZo\xeb F\xc3\xb6hr,d,hgm6100n", "not UTF-8"),
    ("A,d,hgm6100n", "no header"), (b"PK\3\4xl/workbook.xml", "save the sheet as CSV"),
    ("site,device,profile\n" + "A,d,hgm6100n\n" * 100001, "limit of 100000")], ids=range(10))
def test_what_is_unclear_is_refused(fleetlog, content, words):
    assert words in fleetlog("load", fleetlog.write("fleet.csv", content), expect=2).stderr
