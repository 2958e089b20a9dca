"""Profiles for any device, from the command line and through SQL."""
import json
import struct
from decimal import Decimal

import psycopg2
import pytest

from support.frames import exchange, words

HEADER = "name,table,address,type,order,bits,length,scale,offset,no_data,labels,layout\n"
METER = "name,table,address,type,scale,unit\nvolts,holding,0,u16,0.1,V\ncount,holding,1,u16,,\n"


def read(db, definition, data):
    db.run("SELECT fleetlog.load_profile('own', %s)", f"{HEADER}x,holding,{definition}\n")
    db.add_device("d", "own")
    db.store("d", "2026-03-01Z",
             exchange(int(definition.split(",")[0]), words(bytes.fromhex(data))))
    return db.value("SELECT x FROM fleetlog.own")


@pytest.mark.parametrize("definition, data, expected", [
    ("65535,u16", "FFFF", 65535), ("0,i16", "8000", -32768), ("0,u32", "FFFFFFFF", 2**32 - 1),
    ("0,i48", "FFFFFFFFFFFE", -2), ("65532,u64", "FF" * 8, 2**64 - 1),
    ("0,i64", "80" + "00" * 7, -2**63),
    ("0,u64,,,,0.001,1", "FF" * 8, Decimal("18446744073709551.616")),
    ("0,u32,CDAB", "03040102", 0x01020304), ("0,u32,BADC", "02010403", 0x01020304),
    ("0,u64,DCBA", "0807060504030201", 0x0102030405060708),
    ("0,f32,cdab", "199A4366", 230.1), ("0,f64", struct.pack(">d", -1e-300).hex(), -1e-300),
    ("0,f32", "7FC00000", None), ("0,f32,,,,0.1", "43890000", 27.4),
    ("0,u16,,4..7", "12A4", 10), ("0,i16,,4-7", "12A4", -6), ("0,bool,,15", "8000", True),
    ("0,u8_high", "FE01", 254), ("0,i8_low", "01FE", -2),
    ("0,bcd32,,,,0.01", "00123456", 1234.56), ("0,bcd16", "12A4", None),
    ("0,text,BADC,,2", "42410043", "ABC"), ("0,base10000,CDAB", "0D800002", 23456),
    ("0,u16,,,,,,,,hm", "0002001E", 2.5), ("0,u16,,,,0.1,-400", "00FA", -15),
    ("0,i16,,,,,,-1;32764..32767", "FFFF", None), ("0,i16,,,,,,-1;32764..32767", "7FFD", None),
    ("0,i16,,,,,,-1;32764..32767", "7FFB", 32763), ("0,i16,,,,,,-2..2", "0001", None),
    ("0,i32,,,,,,0x80000000", "80000000", None), ("0,f32,,,,,,-9999", "C61C3C00", None),
    ("0,f32,,,,,,-9999..-9000", "C6160000", None),
    ("0,i16,,,,,,,-1=Fault;0x10=On: 50\\; 60 Hz", "0010", "On: 50; 60 Hz")])
def test_every_type(db, definition, data, expected):
    assert read(db, definition, data) == expected


@pytest.mark.parametrize("column, table, address, wire", [
    ("address", "holding", "40001", 40001), ("address", "input", "0x10", 16),
    ("address_1based", "holding", "1", 0), ("address_1based", "coil", "65536", 65535),
    ("address_40001", "holding", "40025", 24), ("address_40001", "input", "365536", 65535),
    ("address_40001", "discrete", "10001", 0), ("address_40001", "coil", "00009", 8)])
def test_the_column_says_how_addresses_count(db, fleetlog, column, table, address, wire):
    result = fleetlog.load_profile("own", f"name,table,{column},type\nx,{table},{address},bool\n")
    assert db.value("SELECT address FROM fleetlog.point WHERE profile = 'own'") == wire
    assert ("address_40001" in result.stderr) == (wire == 40001)


@pytest.mark.parametrize("text, place, words", [
    (HEADER + "x,holdin,0,u16", '2: column "table"', '"holding"'),
    (HEADER + "x,holding,0,u17", '2: column "type"', '"u16"'),
    (HEADER + "x,coil,0,u16", '2: column "type"', "one bit"),
    (HEADER + "x,holding,65536,u16", '2: column "address"', "65535"),
    (HEADER + "x,holding,65535,u32", '2: column "address"', "past the last"),
    (HEADER + "x,holding,0,u16,,16", '2: column "bits"', "0 to 15"),
    (HEADER + "x,holding,0,text", '2: column "length"', "registers"),
    (HEADER + 'x,holding,0,u16,,,,"1,000"', '2: column "scale"', "thousands"),
    (HEADER + "x,holding,0,u16,,,,0", '2: column "scale"', "between"),
    (HEADER + "x,holding,0,u16,,,,,,70000", '2: column "no_data"', "16 bits"),
    (HEADER + "x,holding,0,u16,,,,,,9..3", '2: column "no_data"', "backwards"),
    (HEADER + "x,holding,0,u16,,,,,,,On;Off", '2: column "labels"', "0=Off"),
    (HEADER + "time,holding,0,u16", '2: column "name"', "already has"),
    (HEADER + "x" * 59 + ",holding,0,u16", '2: column "name"', "58 bytes"),
    (HEADER + "x,holding,0,u16,,,,,,,1=a\nX_code,holding,1,u16", '3: column "name"', "line 2"),
    ("name,table,address_40001,type\nx,holding,30001,u16", '2: column "address_40001"', "not in"),
    ("name,table,address_1based,type\nx,holding,0,u16", '2: column "address_1based"', "from 1"),
    ("name,table,address,type,sclae\nx,holding,0,u16,2", '1: column "sclae"', '"scale"'),
    ("name,table,type\nx,holding,u16", '1: column "address"', "exactly one")], ids=range(19))
def test_the_program_and_sql_refuse_alike(db, fleetlog, text, place, words):
    error = fleetlog.load_profile("own", text, expect=2).stderr
    assert error.startswith(f"own.csv:{place}") and words in error
    with pytest.raises(psycopg2.errors.InvalidParameterValue) as caught:
        db.run("SELECT fleetlog.load_profile('own', %s)", text)
    assert "own.csv:" + caught.value.diag.message_primary[len("line "):] == error.splitlines()[0]


@pytest.mark.parametrize("rows, words",
                         [(1598, "too wide for one view"), (10001, "limit of 10000")])
def test_limits(fleetlog, rows, words):
    text = HEADER + "".join(f"p{n},holding,{n},u16\n" for n in range(rows))
    assert words in fleetlog.load_profile("own", text, expect=2).stderr


def test_the_widest_profile_works(db, fleetlog):
    fleetlog.load_profile("own", HEADER + "".join(f"p{n},holding,{n},u16\n" for n in range(1597)))
    db.add_device("d", "own")
    db.store("d", "2026-03-01Z", exchange(1596, [7]))
    assert db.row("SELECT * FROM fleetlog.own")[-2:] == (None, 7)


@pytest.mark.parametrize("name", ["frame", "poll", "_x", "a.b", "x" * 64])
def test_a_profile_cannot_take_a_name_in_use_or_unfit(fleetlog, name):
    error = fleetlog("profile", "load", fleetlog.write("p.csv", METER), "--name", name,
                     expect=2).stderr
    assert name in error


def test_names_and_labels_stay_text(db, fleetlog):
    nasty = "x\"; DROP TABLE a; --'%s$$\\电"
    cell = '"' + nasty.replace('"', '""') + '"'
    fleetlog("profile", "load", "-", "--name", nasty,
             input=f"name,table,address,type,unit,description,labels\n"
                   f"{cell},holding,0,u16,{cell},{cell},\"1=', 1) --\"\n")
    db.add_device("d", nasty)
    db.store("d", "2026-03-01Z", exchange(0, [1]))
    [row] = db.dicts("SELECT * FROM fleetlog." + cell)
    assert (row[nasty], row[nasty + "_code"]) == ("', 1) --", 1)


def test_export_loads_back_the_same_and_list_shows_it(db, fleetlog):
    for name in db.column("SELECT name FROM fleetlog.profile"):
        exported = fleetlog("profile", "export", name).stdout
        fleetlog.load_profile("copy", exported)
        assert exported == db.value("SELECT fleetlog.export_profile('copy')")
        assert exported == fleetlog("profile", "export", name, "--built-in").stdout
    listed = json.loads(fleetlog("profile", "list", "--format", "json").stdout)
    assert [row["origin"] for row in listed].count("own") == 1 and len(listed) == 6


def test_a_corrected_built_in_profile_corrects_history_and_survives_init(db, fleetlog):
    db.add_device("d", "hgm6100n")
    db.store("d", "2026-03-01Z", exchange(66, [125]), exchange(42, [1, 5, 0, 0]))
    db.run("CALL fleetlog.maintain()")
    db.run("CREATE VIEW public.mine AS SELECT fuel_rate, run_hours FROM fleetlog.hgm6100n")
    assert db.row("SELECT * FROM public.mine") == (125, 10005)
    text = fleetlog("profile", "export", "hgm6100n").stdout
    fleetlog.load_profile("hgm6100n", text.replace("fuel_rate,holding,66,i16,,",
                                                   "fuel_rate,holding,66,i16,0.1,")
                          .replace("42,base10000", "42,u32"))
    assert "hgm6100n: your own version is kept" in fleetlog("init").stdout
    assert db.row("SELECT * FROM public.mine") == (12.5, 65541)
    assert db.value("SELECT run_hours FROM fleetlog.genset_hours") == 65541
    assert db.value("SELECT value FROM fleetlog.latest WHERE point = 'fuel_rate'") == 12.5


def test_init_updates_a_built_in_profile_that_nobody_changed(db, fleetlog):
    db.run("UPDATE fleetlog.profile SET source = replace(source, 'Battery voltage', 'Old words')")
    db.run("UPDATE fleetlog.profile SET builtin_source = source")
    assert "bms_rtu: updated" in fleetlog("init").stdout
    assert db.value("SELECT count(*) FROM fleetlog.point WHERE description = 'Old words'") == 0


def test_dependent_views_and_grants_outlive_changed_columns(db, fleetlog):
    fleetlog.load_profile("meter", METER)
    db.add_device("d", "meter")
    db.store("d", "2026-03-01Z", exchange(0, [2301, 5, 6]))
    db.run("""CREATE VIEW public.mine WITH (security_barrier) AS SELECT volts FROM fleetlog.meter;
              CREATE VIEW public.on_mine AS SELECT * FROM public.mine;
              GRANT SELECT ON fleetlog.meter, public.mine TO pg_monitor;
              GRANT SELECT (volts) ON fleetlog.meter TO pg_signal_backend""")
    fleetlog.load_profile("meter", "name,table,address,type,scale,unit\nfirst,holding,2,u16,,\n"
                                   "count,holding,1,u16,0.5,\nvolts,holding,0,u16,0.01,V\n")
    assert db.value("SELECT * FROM public.on_mine") == 23.01
    assert db.row("""SELECT has_table_privilege('pg_monitor', 'fleetlog.meter', 'SELECT'),
        has_table_privilege('pg_monitor', 'public.mine', 'SELECT'),
        has_column_privilege('pg_signal_backend', 'fleetlog.meter', 'volts', 'SELECT'),
        has_column_privilege('pg_signal_backend', 'fleetlog.meter', 'count', 'SELECT'),
        (SELECT reloptions FROM pg_class WHERE relname = 'mine')""") == (
        True, True, True, False, ["security_barrier=true"])


@pytest.mark.parametrize("kind, change", [("VIEW", ("count,", "total,")),
                                          ("VIEW", ("u16,,", "u16,0.5,")),
                                          ("MATERIALIZED VIEW", ("volts,", "voltage,"))])
def test_a_dependent_that_cannot_follow_is_named_and_nothing_changes(db, fleetlog, kind, change):
    fleetlog.load_profile("meter", METER)
    db.run(f"CREATE {kind} public.mine AS SELECT count FROM fleetlog.meter")
    error = fleetlog.load_profile("meter", METER.replace(*change), expect=2).stderr
    assert "public.mine" in error and "_replaced" not in error
    assert fleetlog("profile", "export", "meter").stdout == METER


def test_modpoll_files(db, fleetlog):
    fleetlog.load_profile("own", "# a meter\ndevice,Meter,7,,\npoll,coil,8,16,BE_BE\n"
                                 "ref,flags,9,bool8,r\npoll,holding_register,10,6,BE_LE\n"
                                 "ref,total energy,10,uint32,rw,kWh,0.01\nref,on,12:3,bool,r\n"
                                 "ref,tag,13,string4,r\nref,reset,15,uint16,w\n")
    assert db.decode("own", *exchange(10, [0x0002, 0x0001, 8, 0x4142, 0x4344, 0])) == {
        "total_energy": (655.38, None, "kWh"), "on": (1, None, None), "tag": (None, "ABCD", None)}
    assert db.decode("own", *exchange(17, [1], function=1)) == {"flags_1": (1, None, None)}
    assert db.value("SELECT default_unit FROM fleetlog.profile WHERE name = 'own'") == 7


def test_modpolls_eastron_meter(db, fleetlog, captures):
    fleetlog("profile", "load", captures / "modpoll-SDM120M.csv", "--name", "sdm")
    assert db.decode("sdm",
                     *exchange(70, words(struct.pack(">ff", 49.98, 1234.5)), function=4)) == {
        "frequency": (49.98, None, "Hz"), "import_energy_active": (1234.5, None, "kWh")}
    assert db.value("SELECT address FROM fleetlog.point WHERE profile = 'sdm'"
                    " AND point = 'software_version'") == 64515
