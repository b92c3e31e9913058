import datetime as dt
import re
import zipfile

import openpyxl
import pytest

from srptw import InputError, convert, load_instance
from srptw.formats import cells
from tests.known import CASES

TABLES = CASES / "tables"
CUSTOMERS, WORKERS = ((TABLES / name).read_text() for name in ("customers.csv", "workers.csv"))


@pytest.fixture
def read(tmp_path):
    def read(customers=CUSTOMERS, workers=WORKERS, saved_as="utf-8", matrix=None, **options):
        files = {"file": customers, "workers": workers, "matrix": matrix}
        for key, text in files.items():
            if text is not None:
                (tmp_path / f"{key}.csv").write_bytes(text.encode(saved_as))
                options[key] = tmp_path / f"{key}.csv"
        return convert(options.pop("file"), **options).instance

    return read


@pytest.mark.parametrize("name", ["customers.csv", "customers-semicolons.csv", "customers-korean-excel.csv"])
def test_each_form_of_table_2_is_the_same_instance(name, table2):
    assert convert(TABLES / name, workers=TABLES / "workers.csv", name="table2").instance == table2


def test_a_workbook_is_an_instance_wherever_one_is_taken(table2):
    assert load_instance(TABLES / "week.xlsx").digest == table2.digest


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace(",", "\t").replace("\n", "\r"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ",").replace("6000", "6.000"),
        lambda text: "Visits, week 12\n\n" + text.replace("\n", "\n,,,\n"),
        lambda text: text.upper().replace(",", " , "),
        lambda text: text.replace("\n", ",a note\n"),
        lambda text: text.replace("6000", '"₩6,000"').replace(",30,", ",0:30,"),
        lambda text: text.replace("6000", "6\u202f000 won").replace("yes", "TRUE").replace(",no", ",0"),
        lambda text: (
            text.replace("13:00", "1:00 PM").replace("09:00", "9:00:00 a.m.").replace("12:00", "오후 12:00")
        ),
        lambda text: (
            re.sub(r"(\d\d:\d\d),(\d\d:\d\d)", r"\1 – \2", text)
            .replace("window_start,window_end", "Time Window")
            .replace("start,end", "hours")
            .replace("depot,", "depot")
        ),
        lambda text: re.sub(r"(\d\d):(\d\d)", lambda time: str(60 * int(time[1]) + int(time[2])), text),
        lambda text: text.replace("service", "Service (min)").replace(",W2,", ",w2,"),
    ],
)
def test_files_as_people_save_them(read, table2, edit):
    assert read(edit(CUSTOMERS), edit(WORKERS)).digest == table2.digest


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-16", "김민지"),
        ("utf-16-le", "Zoë"),
        ("utf-8-sig", "Zoë"),
        ("cp949", "김민지"),
        ("cp1252", "Größe"),
    ],
)
def test_names_survive_each_encoding(read, encoding, name):
    assert read(CUSTOMERS.replace("W1", name), WORKERS.replace("W1", name), encoding).workers[0].id == name


def test_another_code_page_must_be_named(read):
    texts = [text.replace("W1", "Ольга") for text in (CUSTOMERS, WORKERS)]
    with pytest.raises(InputError, match="--encoding"):
        read(*texts, "cp1251")
    assert read(*texts, "cp1251", encoding="cp1251").workers[0].id == "Ольга"


@pytest.mark.parametrize(
    ("in_customers", "in_workers", "days"),
    [
        (("Tue", "Mon"), ("화요일", "monday"), ("Mon", "Tue")),
        (("12/03/2024", "13/03/2024"), ("2024-03-12", "2024. 3. 13."), ("2024-03-12", "2024-03-13")),
        (("10", "9"), ("1.0E+01", "09"), ("9", "10")),
    ],
)
def test_days_match_across_spellings_and_sort_by_time(read, in_customers, in_workers, days):
    def spelled(text, names):
        return re.sub(r"(?m)^(\w+),([12]),", lambda row: f"{row[1]},{names[int(row[2]) - 1]},", text)

    assert read(spelled(CUSTOMERS, in_customers), spelled(WORKERS, in_workers)).days == days


@pytest.mark.parametrize(
    ("edit", "message", "option"),
    [
        (
            lambda t: re.sub(r"(?m)^(\w+),([12]),", r"\1,0\2/03/2024,", t),
            "cell B3 .*--dates",
            {"dates": "dmy"},
        ),
        (lambda t: t.replace(":00", ""), "cell C3 .*--times", {"times": "hours"}),
        (lambda t: t.replace(":", ""), "cell C3 .*--times", {"times": "hhmm"}),
        (
            lambda t: re.sub(r"\.\d+", "", t).replace(",", ";").replace("6000", "6,000"),
            "cell F3 .*--decimal",
            {"decimal": "."},
        ),
        (lambda t: t.replace("fee", "요금"), "no column for fee.*--column", {"columns": {"fee": "요금"}}),
    ],
)
def test_what_is_ambiguous_names_the_cell_and_the_flag(read, edit, message, option):
    with pytest.raises(InputError, match=message):
        read(edit(CUSTOMERS), None)
    first = read(edit(CUSTOMERS), None, **option).customers[0]
    assert (first.window, first.fee) == ((540, 600), 6000)


def test_all_faults_are_listed_at_once_with_their_rows(read):
    rows = CUSTOMERS.splitlines()
    for row, old, new in (
        (3, "10:00", "8:00"),
        (4, "W2", "W7"),
        (5, "yes", "maybe"),
        (6, "C4", "C1"),
        (7, "30", "-3"),
        (8, "6000", ""),
    ):
        rows[row - 1] = rows[row - 1].replace(old, new, 1)
    with pytest.raises(InputError) as error:
        read("\n".join(rows))
    assert [re.search(r"row (\d+)", fault)[1] for fault in error.value.faults] == list("345678")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6000", "6,000", "row 3: has more cells than the header"),
        ("C2,", '"C2,', "quotation mark"),
        ("depot,,,,,,,,5.0,8.0\n", "", "no row has the id 'depot'"),
        ("service", "service (hours)", "no column for service"),
        ("x,y", "x,fee", "fee is in columns F and J"),
        ("C1,1", "C1,3", r"row 3 \(C1\): no feasible plan"),
    ],
)
def test_a_broken_table_is_never_misread(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CUSTOMERS.replace(old, new, 1))


def test_defaults_and_their_flags(read):
    instance = read(workers=None, rates={"wage": 170}, speed_kmh=30, share_limit=0)
    assert set(instance.hours.values()) == {(540, 1080)} and len(instance.hours) == 4
    assert (instance.rates.wage, instance.rates.late, instance.travel.speed_kmh, instance.share_limit) == (
        170,
        180,
        30,
        0,
    )


def test_a_matrix_is_read_by_its_labels(read):
    ids = ["depot", *(f"C{n}" for n in range(1, 11))]
    rows = [
        ["", *ids[::-1]],
        *([a, *(str(100 * ids.index(a) + ids.index(b)) for b in ids[::-1])] for a in sorted(ids)),
    ]
    instance = read(re.sub(r"(?m)(,[^,]*){2}$", "", CUSTOMERS), matrix="\n".join(map(",".join, rows)))
    assert (instance.legs(3, 10), instance.legs(10, 0)) == (310, 1000)


def test_ids_stay_as_they_are_written_or_shown(read, tmp_path):
    assert [c.id for c in read(CUSTOMERS.replace("C1,", "007,").replace("C2,", "1E3,")).customers[:2]] == [
        "007",
        "1E3",
    ]
    book = openpyxl.load_workbook(TABLES / "week.xlsx")
    book["Customers"]["A3"], book["Customers"]["A3"].number_format = 7, "000"
    book.save(tmp_path / "ids.xlsx")
    assert load_instance(tmp_path / "ids.xlsx").customers[0].id == "007"


@pytest.mark.parametrize(
    ("cell", "span"),
    [
        ("1:00-2:30 PM", (780, 870)),
        ("11 to 1 pm", (660, 780)),
        ("오후 1시~2시 30분", (780, 870)),
        ("12:00 AM~24:00", (0, 1440)),
    ],
)
def test_a_span_in_one_cell(cell, span):
    assert tuple(cells.time(half, None) for half in cells.halves(cell)) == span


def test_excels_time_cells():
    times = [dt.time(8, 59, 59, 999_999), dt.timedelta(hours=13.5), dt.datetime(1900, 1, 1)]
    assert [cells.time(cell, None) for cell in times] == [540, 810, 1440]


def test_what_is_too_large_is_refused_at_once(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(257 * 2**20))
    with pytest.raises(InputError, match="unpacks to 257 MiB"):
        load_instance(tmp_path / "bomb.xlsx")
    with pytest.raises(InputError, match="the limit is 20,000 customers"):
        read(CUSTOMERS + CUSTOMERS.splitlines(keepends=True)[2] * 20_000)


def test_the_command_says_what_it_read_and_assumed(lab):
    printed = lab.command(
        "convert", TABLES / "customers-korean-excel.csv", "--wage", 170, "-o", "week.json"
    ).stdout
    assert all(text in printed for text in ("CP949", "09:00-18:00", "비고", "wage 170", "10 customers"))
    assert load_instance("week.json").rates.wage == 170


@pytest.mark.parametrize("fees", [["6.000"], ['"6,000"', '"7,00"']])
def test_a_fee_never_shrinks_a_thousandfold_by_inference(read, fees):
    with pytest.raises(InputError, match="--decimal"):
        read(CUSTOMERS.replace("6000", fees[-1], 1).replace("6000", fees[0]))


def test_two_weeks_do_not_merge_and_a_day_does_not_split(read):
    rows = CUSTOMERS.splitlines()
    dated = "\n".join(
        [rows[0] + ",date", *(f"{row},2024-03-{4 + 7 * (n % 2):02} {n}:00" for n, row in enumerate(rows[1:]))]
    )
    with pytest.raises(InputError, match="--column day=date"):
        read(dated, None)
    assert read(dated, None, columns={"day": "date"}).days == ("2024-03-04", "2024-03-11")


def test_headings_are_mapped_for_each_table_and_must_exist(read, table2):
    texts = CUSTOMERS.replace("worker", "담당"), WORKERS.replace("worker", "기사")
    assert read(*texts, columns={"worker": ["담당", "기사"]}).digest == table2.digest
    with pytest.raises(InputError, match="unknown heading 'Price'"):
        read(columns={"fee": "Price"})


def test_a_column_without_a_heading_is_ignored(read, table2):
    assert read(CUSTOMERS.replace("\n", ",ring twice\n").replace("ring twice", "", 1)).digest == table2.digest


def test_a_matrix_with_decimal_commas(read):
    assert read(matrix="\n".join([";".join(["1,5"] * 11)] * 11)).legs(2, 3) == 1.5


def test_no_sheet_is_dropped_in_silence(tmp_path):
    book = openpyxl.load_workbook(TABLES / "week.xlsx")
    book["Workers"].title = "Staff"
    book.create_sheet("Distances").append([1, 2])
    book.save(tmp_path / "more.xlsx")
    converted = convert(tmp_path / "more.xlsx")
    assert converted.instance.hours["W2", "1"] == (600, 660)
    assert any(note.startswith("Sheets not read: Distances.") for note in converted.notes)


@pytest.mark.parametrize("corner", ["", ",", "from/to,"])
def test_a_matrix_with_numbers_for_ids_and_any_corner(read, corner):
    ids = ["depot", *map(str, range(1, 11))]
    rows = [[id, *(str(100 * a + b) for b in range(11))] for a, id in enumerate(ids)]
    rows.append(["", *["999"] * 11])  # sums
    instance = read(CUSTOMERS.replace("\nC", "\n"), matrix=corner + "\n".join(map(",".join, [ids, *rows])))
    assert (instance.legs(0, 1), instance.legs(3, 0), instance.legs(3, 10)) == (1, 300, 310)


def test_two_pairs_of_coordinates_are_refused(read):
    head, *rows = CUSTOMERS.splitlines()
    with pytest.raises(InputError, match="has x and y as well as lat and lon"):
        read("\n".join([f"{head},lat,lon", *(f"{row},37.5,127.0" for row in rows)]))
    assert read("\n".join([f"{head},lat,lon", *(f"{row},," for row in rows)])).depot.x == 5


@pytest.mark.parametrize(
    ("times", "unit"),
    [("540 1080", "minutes"), ("900 1075 1300 930", None), ("0900 1075 1310", None), ("900 1310", None)],
)
def test_a_slip_does_not_turn_hhmm_into_minutes(times, unit):
    assert cells.time_unit(times.split()) == unit


def test_an_encoding_that_is_not_for_text(read):
    with pytest.raises(InputError, match="--encoding"):
        read(CUSTOMERS.replace("C1,", "고객,"), saved_as="cp949", encoding="hex")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.replace("depot", "본사"), "row 2: '본사' looks like the depot.*must be 'depot'"),
        (lambda t: t.replace("depot,,,,,", "HQ,,09:00,18:00,0,0"), "row 2: 'HQ' looks like the depot"),
        (lambda t: t.replace("depot", ",,hh:mm,hh:mm,min,won,,,km,km\ndepot"), "row 2: holds units"),
        (
            lambda t: t.replace("depot", "번호,날짜,시작,끝,분,원,담당,공유,km,km\ndepot"),
            "row 2: holds units",
        ),
        (lambda t: t + "합계,,,,300,60000,,,,\n", "row 13: is a row of totals"),
        (lambda t: t + ",,,Total:,300,60000,2,,,\n", "row 13: is a row of totals"),
        (lambda t: t + ",,,,300,60000,,,,\n", "row 13: is a row of totals"),
        (lambda t: t + "printed on Monday\n", "row 13: holds only 'printed on Monday'"),
    ],
)
def test_a_row_that_is_no_visit_gets_one_fault_with_its_cause(read, edit, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(edit(CUSTOMERS))
    assert len(refusal.value.faults) == 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.replace("\n", "\n,,hh:mm,hh:mm\n", 1), "row 2: holds units"),
        (lambda t: t + "Total,,,\n", "of totals"),
    ],
)
def test_such_rows_in_the_workers_table(read, edit, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(workers=edit(WORKERS))
    assert len(refusal.value.faults) == 1


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        (",6000,", ",25,", "Check the currency"),
        (",30,", ",0.5,", "Check the service times"),
        ("8.956,6.412", "89.56,6.412", "Check the position of C2:"),
        ("5.0,8.0", "500,800", "Check the depot's position"),
    ],
)
def test_a_likely_slip_is_pointed_out(tmp_path, old, new, doubt):
    def doubts(text):
        (tmp_path / "visits.csv").write_text(text)
        return [note for note in convert(tmp_path / "visits.csv").notes if note.startswith("Check")]

    [found] = doubts(CUSTOMERS.replace(old, new))
    assert found.startswith(doubt) and doubts(CUSTOMERS) == []


def test_a_heading_that_was_overlooked_is_named_as_a_cause(read):
    with pytest.raises(InputError, match='--column "day=HEADING"'):
        read(workers=WORKERS.replace("day", "shift"))
    with pytest.raises(InputError, match='--column "id=HEADING"'):
        read(CUSTOMERS.replace("C2", "C1").replace("\n", ",job\n"))
    with pytest.raises(InputError, match=r"nobody works on day 3; .* one of 1, 2"):
        read(CUSTOMERS.replace("C2,1", "C2,3"))
