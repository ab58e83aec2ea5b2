//! Files as people save them, and what is said about wrong ones.

use std::path::Path;

use cairn_input::{Column, InputError, Table, TomlFile, nearest, read_text};
use serde::Deserialize;
use tempfile::NamedTempFile;

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    file
}

fn costs(text: &str) -> Result<Vec<(String, f64)>, InputError> {
    let columns = [Column::text("source"), Column::number("cost").or(&["weight"])];
    let table = Table::read(saved(text).path(), &columns)?;
    table.rows().map(|row| Ok((row.text("source")?.to_owned(), row.number("cost")?))).collect()
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = "Zürich\r\n€\r\n";
    let marked = format!("\u{feff}{text}");
    let forms: [Vec<u8>; 7] = [
        text.into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        b"Z\xfcrich\r\x80\r".into(),
        b"Z\xc3\xbcrich\n\x80\n".into(),
    ];
    for bytes in forms {
        assert_eq!(read_text(saved(bytes).path()).unwrap(), "Zürich\n€\n");
    }
}

#[test]
fn what_is_not_a_text_file_is_refused_with_the_reason() {
    let folder = tempfile::tempdir().unwrap();
    let huge = saved("");
    huge.as_file().set_len(1 << 30).unwrap();
    for (path, reason) in [
        (folder.path(), "directory"),
        (&folder.path().join("absent"), "no such file"),
        (saved(b"PK\x03\x04\0\0").path(), "not a text file"),
        (huge.path(), "256 MiB"),
    ] {
        let error = read_text(path).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn an_error_is_one_short_line() {
    let error = |line, message: &str| InputError::new(Path::new("a"), line, message).to_string();
    assert_eq!(error(Some(3), "x\ny; z"), "a:3: x\\ny; z");
    assert_eq!(error(None, "x; z"), "a: x; z");
    let long = error(None, &format!("{}; the fix", "é".repeat(100_000)));
    assert!(long.len() < 2000 && long.ends_with("; the fix"));
}

#[test]
fn every_table_layout_gives_the_same_rows() {
    for text in [
        "source,cost\na,1.5\nb,1234\n",
        "source;cost\na;1,5\nb;1.234\n",
        "source\tcost\na\t1.5\nb\t1,234\n",
        "Our \"links\n\n COST (ms) , note, Source\n1.5,\"x\ny\", \"a\"\n,,\n\n1 234,,b",
        "sep=;\nsource;weight;\n# north, south\na;15e-1;\nsource;weight;\nb;1.234,0;\n",
    ] {
        let expected = [("a".to_owned(), 1.5), ("b".to_owned(), 1234.0)];
        assert_eq!(costs(text).unwrap(), expected, "{text}");
    }
}

#[test]
fn a_count_with_a_thousands_separator_is_read_where_it_can_mean_nothing_else() {
    let file = saved("chunks\n\"1,200\"\n\"1,000\"\n");
    let table = Table::read(file.path(), &[Column::number("chunks")]).unwrap();
    let counts: Vec<_> = table.rows().map(|row| row.count("chunks").ok()).collect();
    assert_eq!(counts, [Some(1200), None]);
}

#[test]
fn the_delimiter_is_the_one_that_finds_most_columns() {
    let columns = [Column::text("object"), Column::number("chunks").optional()];
    let table = Table::from_text(Path::new("a"), "Object (name);Chunks\n/a;5", &columns).unwrap();
    assert_eq!(table.rows().next().unwrap().count("chunks"), Ok(5));
}

#[test]
fn pasted_lookalikes_are_named() {
    for (text, name) in
        [("store.capacity =\u{a0}1", "no-break"), ("a = \u{201c}b\u{201d}", "curly")]
    {
        let error = toml(text).parse::<Config>().unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn a_wrong_table_is_blamed_on_its_line() {
    for (text, line, reason) in [
        ("source,cost\n\n\na,-1\n", 4, "negative"),
        ("title\nsource,cost\na,1\n\nb,NaN\n", 5, "finite"),
        ("source,cost\na,1e999\n", 2, "finite"),
        ("source,cost\na,1,5\n", 2, "no heading"),
        ("source;cost\na;1.234\n", 2, "could mean"),
        ("source,cost\na,\"1,234\"\n", 2, "could mean"),
        ("source,cost\na\n", 2, "empty"),
        ("source,cost,note\na,1,\"x\nb,2,y\n", 2, "never closed"),
        ("source,cots\na,1\n", 1, "rename `cots`"),
        ("source,cost,cost\na,1,2\n", 1, "several"),
        ("a,1\n", 1, "no header"),
    ] {
        let error = costs(text).unwrap_err();
        assert_eq!(error.line(), Some(line), "{error}");
        assert!(error.to_string().contains(reason), "{error}");
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Config {
    store: Store,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Store {
    capacity: toml::Spanned<u32>,
    strategy: Option<Strategy>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Strategy {
    All,
    Cachedbit,
}

fn toml(text: &str) -> TomlFile {
    TomlFile::from_text(Path::new("etc/c.toml"), text.into())
}

#[test]
fn every_spelling_of_a_toml_table_keeps_its_lines() {
    for text in [
        "[store]\ncapacity = 7\nstrategy = 'all'",
        "store.strategy = 'all'\nstore.capacity = 7",
        "\nstore = { capacity = 7, strategy = 'all' }",
    ] {
        let file = toml(text);
        let store = file.parse::<Config>().unwrap().store;
        assert_eq!(store.strategy, Some(Strategy::All));
        assert_eq!(file.error(store.capacity.span(), "").line(), Some(2));
    }
}

#[test]
fn toml_errors_give_the_line_and_the_fix() {
    for (text, expected) in [
        ("[store]\ncapacty = 1", ":2: unknown key `capacty`; did you mean `capacity`?"),
        ("store.zzz = 1", ":1: unknown key `zzz`; use one of `capacity`, `strategy`"),
        (
            "[store]\nstrategy = 'cached-bit'",
            ":2: unknown value `cached-bit`; did you mean `cachedbit`?",
        ),
        (
            "\nstore.capacity = -1",
            ":2: integer `-1` does not fit here; write a whole number from 0 to 4294967295",
        ),
        ("", ": the key `store` is missing; add it"),
    ] {
        let error = toml(text).parse::<Config>().unwrap_err();
        assert_eq!(error.to_string(), format!("etc/c.toml{expected}"));
    }
}

#[test]
fn paths_start_at_the_file_that_names_them() {
    assert_eq!(toml("").resolve(Path::new("a.csv")), Path::new("etc/a.csv"));
    assert_eq!(toml("").resolve(Path::new("/a.csv")), Path::new("/a.csv"));
}

#[test]
fn only_a_close_word_is_suggested() {
    let known = ["cache", "caches", "origin_cost"];
    assert_eq!(nearest("CAHCE", known), Some("cache"));
    assert_eq!(nearest("cost", known), Some("origin_cost"));
    assert_eq!(nearest("zipf", known), None);
}

#[test]
fn a_quoted_cell_may_have_spaces_before_it() {
    let text = "\"a, b\", \"note, old\", cost, source\n, 1, 2, \"New York, NY\"\n \"x, y\", 1, 3, \"say \"\"a, \"\"b\"\n, 1, 4, 19\" rack";
    let rows = [("New York, NY", 2.0), ("say \"a, \"b", 3.0), ("19\" rack", 4.0)];
    assert_eq!(costs(text).unwrap(), rows.map(|(name, cost)| (name.to_owned(), cost)));
}

#[test]
fn durations_and_sizes_take_units() {
    use cairn_input::Units;
    for (units, text, value) in [
        (Units::SECONDS, "1.5", 1.5),
        (Units::SECONDS, "500ms", 0.5),
        (Units::SECONDS, " 2 min", 120.0),
        (Units::SECONDS, "1d", 86_400.0),
        (Units::SECONDS, "1e3", 1000.0),
        (Units::SECONDS, "5.s", 5.0),
        (Units::MILLISECONDS, "0.07s", 70.0),
        (Units::MILLISECONDS, "250µs", 0.25),
        (Units::BYTES, "4GiB", 4_294_967_296.0),
        (Units::BYTES, "1.5 kB", 1500.0),
    ] {
        assert_eq!(units.parse(text), Ok(value), "{text}");
    }
    // `m` could be minutes or milliseconds, and `G` a power of 1000 or of 1024.
    for (units, text, fix) in [(Units::SECONDS, "5m", "min"), (Units::BYTES, "4G", "GiB")] {
        assert!(units.parse(text).unwrap_err().contains(fix));
    }
    assert!(["", "ms", "nan", "1,000s"].iter().all(|it| Units::SECONDS.parse(it).is_err()));
}
