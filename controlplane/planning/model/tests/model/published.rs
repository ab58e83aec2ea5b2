//! Traces in the forms in which they are published.

use std::io::Write;

use cairn_input::InputError;
use cairn_model::Scenario;

use crate::common::{LINE, assert_refused, assert_warned};
use crate::traces::replay;

/// `keys` go into the trace's table.
fn read(keys: &str, bytes: impl AsRef<[u8]>) -> Result<Scenario, InputError> {
    let folder = tempfile::tempdir().unwrap();
    let text = format!(
        "{LINE}demand = {{ warmup = 0, clients = 'r1', trace = {{ file = 't', {keys} }} }}"
    );
    std::fs::write(folder.path().join("s.toml"), text.replace(",  }", " }")).unwrap();
    std::fs::write(folder.path().join("t"), bytes).unwrap();
    Scenario::read(&folder.path().join("s.toml"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn oracle(records: &[(u32, u64, u32, i64)]) -> Vec<u8> {
    let bytes = |it: &(u32, u64, u32, i64)| {
        [&it.0.to_le_bytes()[..], &it.1.to_le_bytes(), &it.2.to_le_bytes(), &it.3.to_le_bytes()]
            .concat()
    };
    records.iter().flat_map(bytes).collect()
}

const EXPECTED: [&str; 3] = ["0 r1 /7 [0, 1]", "2 r1 /8 [0]", "3 r1 /7 [0, 1]"];

#[test]
fn every_format_gives_the_same_requests_however_it_is_saved() {
    let mapped = "columns = { time = 1, object = 2, size = 4, op = 6 }";
    let texts = [
        (
            "columns = { time = 1, object = 2, size = 3 }",
            "1970-01-01 00:00:10 UTC,7,2000,\"a (b; c)\"\n1970-01-01 00:00:12 UTC,8,900,a (b; c)\n1970-01-01 00:00:13 UTC,7,2000,content;",
            "in 4 cells, for `7`",
        ),
        (
            "columns.object = 2",
            "relative_unix\thash\tresponse_size\n10\t7\t2000\n12\t8\t900\n13\t7\t2000",
            "`hash` is read as `object`",
        ),
        (
            "",
            "\"time\" \"note\" \"object\" \"size\"\n10 \"a b\" \"/7\" 2000\n12 \"\" \"/8\" 900\n13 \"c\" \"/7\" 2000",
            "not used: `note`",
        ),
        (
            "",
            "#Software: IIS\n#Fields: date time cs-method cs-uri-stem sc-bytes\n2024-01-31 00:00:10 GET /7 2000\n#Date: x\n2024-01-31 00:00:12 GET /8 900\n2024-01-31 00:00:13 GET /7 2000",
            ":4: left out comments",
        ),
        (
            "",
            "op_time,note,key,op,op_count,size\n10,\"a,7,GET,1,2000\n11,b,9,GET,0,1\n12,\"c,8,REST.GET.OBJECT,1,900\n13,\"d\",7,GET,1,2000",
            "`op_count` is read as `count`",
        ),
        (
            "",
            "1.2.3.4, 10.0.0.1 - - [01/Jul/1995:00:00:10 -0400] \"GET /7 HTTP/1.0\" 200 2000\n\
             Jan  2 10:00:00 web nginx: 1.2.3.4 - - [01/Jul/1995:00:00:12 -0400] \"GET /8 HTTP/1.0\" 200 900\n\0\0\0\
             5.6.7.8, 10.0.0.1 - - [01/Jul/1995:00:00:13 -0400] \"GET /7 HTTP/1.0\" 200 2000",
            "2 of the trace's 2 clients",
        ),
        ("", "time,object,size\n10,7,2000\n12,8,900\n13,7,2000", ""),
        (
            "",
            "# time, object, size, next_access_vtime\n10, 7, 2000, 3\n12, 8, 900, -1\n13, 7, 2000, -1\n",
            "not used: `next_access_vtime`",
        ),
        (
            "",
            "\"\",\"ts\",\"key\",\"Size (KiB)\",\"note\"\n\"1\",10,\"7\",2,\"a,\n\"\"b\"\n\"2\",12,\"8\",0.5,\n\"3\",13,\"7\",2,\n",
            "`key` is read as `object`",
        ),
        (
            "",
            "version,time,op,size,lbn\n1,10,28,2000,7\n1,11,2a,512,9\n1,12,28,900,8\n1,13,28,2000,7\n",
            ":3: left out writes",
        ),
        (
            "",
            "Our trace\ntime;url;bytes\n10;/7;2.000\ntime;url;bytes\n12,0;/8;900\n13;/7;2 kB\n",
            ":1: all above the header",
        ),
        ("", "# time id size\n10 7 2000\n12  8 900\n13 7 2000\n", "`id` is read as `object`"),
        ("", "# object requests\n10 7 2000 1\n12 8 900 1\n\n13\t7 2000 2\n", "webcachesim"),
        (
            "",
            "date,time,name,size\n2024-01-31,23:59:58,/7,2000\n2024-02-01,00:00:00,/8,9\n2024-02-01,00:00:01,/7,2000\n",
            "rounded up",
        ),
        (
            mapped,
            "10,7,1,2000,a,get,0\n11,7,1,2000,a,delete,0\n12,8,1,900,a,gets,0\n13,7,1,2000,b,GET,0\n",
            "left out writes",
        ),
        (
            mapped,
            "when,what,a,big,b,how\n10,7,1,2000,a,x\n12,8,1,900,a,x\n13,7,1,2000,b,x\n",
            "unknown operations, such as `x`",
        ),
        (
            "columns = { object = 'video', op = 'kind' }, reads = [0]",
            "time|video|size|kind\n10|7|2000|0\n11|9|1|1\n12|8|900|0\n13|7|2000|0",
            "left out",
        ),
        (
            "",
            "1700000000.500  5 10.0.0.1 TCP_MISS/200 2000 GET /7 - DIRECT/h text/html\n\
             1700000001.000 99 10.0.0.1 TCP_TUNNEL/200 50 CONNECT h:443 - DIRECT/h -\n\
             1700000002.500  5 10.0.0.2 TCP_HIT/200 900 GET /8 - NONE/- -\n\
             1700000002.700  0 10.0.0.2 TCP_DENIED/403 900 GET /9 - NONE/- -\n\
             1700000003.500  5 10.0.0.1 TCP_HIT/200 2000 GET /7 - NONE/- -\n",
            "2 of the trace's 2 clients are no routers",
        ),
        (
            "",
            "a.example - - [30/Jun/1995:23:59:59 -0400] \"GET /7 HTTP/1.0\" 200 2000\n\
             b - jo doe [01/Jul/1995:00:00:00 -0400] \"POST /7 HTTP/1.0\" 200 10\n\
             b - - [01/Jul/1995:00:00:00 -0400] \"GET /a\" b HTTP/1.0\" 404 -\n\
             b - - [01/Jul/1995:04:00:01 +0000] \"GET /8\" 304 - \"-\" \"Agent (a, b)\"\n\
             ::1 - - [01/Jul/1995:00:00:02 -0400] \"GET /7 HTTP/2.0\" 200 2000\n\
             alyssa.p",
            ":6: left out lines that cannot be read: 1",
        ),
    ];
    let mut files = vec![(
        "",
        oracle(&[(10, 7, 2000, 4), (11, 9, 0, -1), (12, 8, 900, -1), (13, 7, 2000, i64::MAX)]),
        "size 0",
    )];
    for (keys, text, warning) in texts {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        files.extend(
            [text.into(), text.replace('\n', "\r").into(), marked.into(), utf16]
                .map(|it| (keys, it, warning)),
        );
    }
    for (keys, bytes, warning) in files {
        let (front, back) = bytes.split_at(bytes.len() / 2);
        let zstd = [front, back].map(|it| zstd::encode_all(it, 1).unwrap()).concat();
        for saved in [[gzip(front), gzip(back)].concat(), gzip(&zstd), zstd, bytes.clone()] {
            let scenario = read(keys, saved).unwrap();
            assert_eq!(replay(&scenario), EXPECTED, "{}", String::from_utf8_lossy(&bytes));
            assert_warned(scenario.warnings(), warning);
        }
    }
}

#[test]
fn keys_that_differ_stay_different_objects() {
    let keys = [
        "7",
        "007",
        "18446744073709551616",
        "a",
        "A",
        "a/",
        "a%2F",
        "/",
        "/a//b",
        "http://h/a?x=1,2",
        "https://h/a?x=1,2",
        ".",
        "..",
        "#1#",
    ];
    let trace = String::from_iter(keys.iter().map(|it| format!("1\t{it}\n")));
    let scenario = read("", format!("time\tkey\n{trace}{trace}")).unwrap();
    let catalogue = scenario.catalogue();
    assert_eq!(catalogue.objects().len(), keys.len());
    assert!(catalogue.objects().all(|it| catalogue.find(&catalogue.name(it)) == Some(it)));
    let bare = read("", "http://h/a\nhttp://h/b,c\n5\nhttp://h/a").unwrap();
    assert_eq!((bare.requests(), bare.catalogue().objects().len()), (4, 3));
}

#[test]
fn a_column_that_only_has_a_familiar_name_is_left_alone_and_doubts_are_named() {
    for (trace, requests, warning) in [
        ("object,length\n/a,3:45", 1, "not used: `length`"),
        ("object,size\n/a,1.5", 1, "not used: `size`"),
        ("date,object\n01/02/2024,/a", 1, "not used: `date`"),
        ("object,type\n/a,post\n/b,d", 2, "not used: `type`"),
        ("a\nfile\nb", 3, "each line is read as one object"),
        ("time,object,size\n1,/abc,4096\n2,/ab", 2, ":3: this row has 2 cells"),
        ("object\n1.23457E+18", 1, "spreadsheet has rewritten"),
        ("time,object\n45300.50069,/a", 1, "a spreadsheet's dates"),
    ] {
        let scenario = read("", trace).unwrap();
        assert_eq!(scenario.requests(), requests, "{trace}");
        assert_warned(scenario.warnings(), warning);
    }
}

#[test]
fn times_are_read_in_any_usual_unit_and_spelling() {
    for (keys, times) in [
        ("", ["1700000000.25", "1700000090.25"]),
        ("", ["1700000000000", "1700000090000"]),
        ("", ["1700000000000000", "1700000090000000"]),
        ("", ["1.7e+15", "1.70000009e+15"]),
        ("", ["1700000000000000001", "1700000090000000001"]),
        ("", ["128166372003061629", "128166372903061629"]),
        ("time_unit = 'ms'", ["5", "90005"]),
        ("time_unit = '100ns'", ["0", "900000000"]),
        ("", ["30 s", "2min"]),
        ("", ["20240131235900", "20240201000030"]),
        ("", ["23:59:00", "00:00:30"]),
        ("", ["202401312359", "20240201000030"]),
        ("", ["2024-01-31 23:59", "2024-02-01 00:00:30 UTC"]),
        ("", ["31.01.2024 23:59", "01.02.2024 00:00:30"]),
        ("", ["31/01/2024 23:59:00", "01/02/2024 00:00:30"]),
        ("", ["1/31/2024 11:59 PM", "2/1/2024 12:00:30 AM"]),
        ("", ["Wed, 31 Jan 2024 23:59:00 GMT", "Thu, 01 Feb 2024 01:00:30 +0100"]),
        ("", ["Wed Jan 31 23:59:00 2024", "Thu Feb  1 00:00:30 2024"]),
        ("", ["Jan 31, 2024 23:59:00", "1 February 2024 00:00:30"]),
        ("", ["2024-01-31T23:59:00+0000", "2024-02-01 01:00:30 +01:00"]),
        ("time_format = '%d/%m/%y %H:%M:%S'", ["01/02/24 23:59:00", "02/02/24 00:00:30"]),
    ] {
        let scenario =
            read(keys, format!("time\tobject\n{}\t/a\n{}\t/b", times[0], times[1])).unwrap();
        assert_eq!(replay(&scenario), ["0 r1 /a [0]", "90 r1 /b [0]"], "{times:?}");
    }
}

#[test]
fn clients_that_are_no_routers_are_dealt_by_the_weights() {
    let trace = "client,object\nx,/a\nR3,/a\ny,/a\nz,/a\nx,/a\nw,/a";
    let text = format!("{LINE}demand = {{ trace = 't.csv', gravity = {{ r1 = 3, R2 = 1 }} }}");
    let scenario = crate::common::scenario(&text, &[("t.csv", trace)]).unwrap();
    let routers = scenario.workload(1).map(|it| scenario.topology().name(it.client));
    assert_eq!(Vec::from_iter(routers), ["r1", "r3", "r1", "r2", "r1", "r1"]);
}

#[test]
fn a_long_trace_out_of_order_is_sorted_through_a_file() {
    const ROWS: u64 = 700_000;
    let time = |row: u64| row * 7919 % 100_003;
    let rows = (0..ROWS).map(|row| format!("{},\"{}\"\r\n", time(row), row % 1000));
    let scenario =
        read("", String::from_iter(["time,object\r\n".into()].into_iter().chain(rows))).unwrap();
    let mut expected = Vec::from_iter(0..ROWS);
    expected.sort_by_key(|&row| time(row));
    let found =
        scenario.workload(1).map(|it| (it.seconds.unwrap() as u64, it.object.index() as u64));
    assert!(found.eq(expected.into_iter().map(|row| (time(row), row % 1000))));
    assert_eq!(scenario.with_requests(5, 1000).unwrap().seconds(), 143.0);
}

#[test]
fn what_cannot_be_read_for_sure_is_refused_with_the_fix() {
    let whole = gzip(&b"time,object\n".repeat(9999));
    for (keys, bytes, expected) in [
        ("", &b"1,7,3,100\n2,8,3,100"[..], "t:1: there is no header; head the columns"),
        ("", b"7 5 100\n3 6 100", "columns = { time = 1"),
        ("columns.object = 3", b"1,7\n2,8", "there is no column 3"),
        ("columns.object = 'vidoe'", b"a,video\n2,8", "did you mean `video`"),
        ("", b"time,object\n01/02/24 10:00,/a", "`time_format`"),
        ("", b"object,size\n/a,1\n/b,big", "t:3: size `big`"),
        ("", b"object,op\n/a,set", "the trace has only writes"),
        ("", b"object,size\n\"/a,1\n", "t:2: a quotation mark is never closed"),
        ("", &whole[..whole.len() - 20], "damaged or cut short"),
        ("", b"\xfd7zXZ\0", "this is xz"),
        ("", b"time\tobject\n0\t\"a\n1\tb\"\n", "t:2: the object has a line break"),
        ("", &[0, 0, 0, 1, 9, 9, 9, 9].repeat(9), "neither text nor"),
        ("format = 'oracleGeneral'", &[7; 48], "t:1: this record is not"),
        ("time_unit = 'weeks'", b"object\n/a", "no unit of time"),
    ] {
        assert_refused(read(keys, bytes), expected);
    }
}
