//! Tables with one request to a row, split by a delimiter or by spaces.

use cairn_input::records::{Record, Records, Split};
use cairn_input::{Notation, Units};

use super::layout::{Layout, Role, scan};
use super::time::Clock;
use super::{Client, Collector, Object, Options, Raw, Remarks, Result};

/// The numbers are SCSI's operation codes, in hexadecimal.
const READS: [&str; 13] =
    ["get", "read", "r", "28", "gets", "mget", "gat", "get_lease", "rs", "08", "88", "a8", "0x28"];
#[rustfmt::skip]
const OTHERS: [&str; 30] = [
    "set", "write", "w", "2a", "put", "post", "delete", "del", "d", "head", "add", "cas", "replace", "append",
    "prepend", "incr", "decr", "update", "insert", "remove", "patch", "options", "connect", "purge", "set_lease",
    "ws", "0a", "8a", "aa", "0x2a",
];

const MAX_COUNT: u64 = 1_000_000;
const UNKNOWN_SIZES: [&str; 6] = ["", "-", "-1", "NA", "NaN", "null"];

struct Reader<'a> {
    layout: Layout,
    options: &'a Options,
    clock: Clock,
    notation: Notation,
    /// In bytes.
    size_unit: f64,
    /// No cell from this one on has a heading.
    width: usize,

    date_and_time: String,
}

pub(super) fn read(
    records: &mut Records,
    options: &Options,
    out: &mut Collector<'_>,
) -> Result<()> {
    let layout = Layout::find(out.path, records.ahead(), options, &mut out.remarks)?;
    (0..layout.line).try_for_each(|_| records.advance(Split::Nowhere).map(drop))?;
    let mut reader = Reader::new(layout, options, records.ahead());
    if let Some(remark) = reader.layout.describe() {
        out.remarks.add(Some(reader.layout.line), remark);
    }
    let mut has_begun = false;
    while records.advance(reader.layout.split)? {
        let row = records.current();
        if row.is_blank_or_comment() {
            if has_begun && row.all().any(|it| !it.is_empty()) {
                out.remarks.leave_out("comments, which start with `#`", records.line);
            }
        } else if !reader.is_header(row) {
            has_begun = true;
            let read = reader.request(row, records.line, &mut out.remarks);
            if let Some((raw, count)) = read.map_err(|it| records.error(it))? {
                (0..count).try_for_each(|_| out.push(raw, records.line))?;
            }
        }
    }
    Ok(())
}

impl<'a> Reader<'a> {
    /// How numbers and dates are written is judged by the first rows, in `head`.
    fn new(mut layout: Layout, options: &'a Options, head: &str) -> Self {
        let column = |role| {
            let (mut cells, at) = (Vec::new(), layout.position(role));
            scan(head, layout.split, |row, _| {
                cells.extend(
                    at.filter(|_| !row.is_blank_or_comment()).map(|at| row.get(at).to_owned()),
                );
                at.is_none().then_some(())
            });
            cells
        };
        let delimiter = if let Split::At(delimiter) = layout.split { delimiter } else { b' ' };
        let ops = column(Role::Op);
        let (times, dates, sizes) = (column(Role::Time), column(Role::Date), column(Role::Size));
        let unit = layout.unit(Role::Time, Units::SECONDS);
        let clock =
            Clock::new(options, unit, delimiter, times.iter().chain(&dates).map(String::as_str));
        let mut notation = Notation::new(delimiter);
        sizes.iter().for_each(|it| notation.learn(Units::BYTES.split(it).0));
        // A column that only has a similar name is no mistake.
        let is_size = |it: &String| match Units::BYTES.split(it) {
            (digits, None) if layout.unit(Role::Size, Units::BYTES).is_none() => notation
                .read(digits)
                .map_or_else(|fault| fault.starts_with("could"), |it| it.fract() == 0.0),
            (digits, _) => notation.read(digits).is_ok(),
        };
        let is_type = layout
            .position(Role::Op)
            .and_then(|at| layout.header.get(at))
            .is_some_and(|it| it.eq_ignore_ascii_case("type"));
        let is_date = |it: &String| {
            Clock::new(options, None, delimiter, dates.iter().map(String::as_str))
                .read(it, &mut Remarks::default(), 0)
                .is_ok()
        };
        let meant = [
            (Role::Size, sizes.iter().any(is_size)),
            (
                Role::Op,
                !is_type || options.reads.is_some() || ops.iter().any(|it| is_among(it, &READS)),
            ),
            (
                Role::Date,
                times
                    .first()
                    .map_or(dates.first().is_some_and(is_date), |it| Clock::is_time_of_day(it)),
            ),
        ];
        for (role, is_meant) in meant {
            layout.positions[role as usize]
                .take_if(|_| !is_meant && !options.columns.contains_key(&role));
        }
        if layout.position(Role::Time).is_none() {
            layout.positions.swap(Role::Time as usize, Role::Date as usize);
        }
        let width =
            layout.header.iter().rposition(|it| !it.is_empty()).map_or(usize::MAX, |it| it + 1);
        let size_unit = layout.unit(Role::Size, Units::BYTES).unwrap_or(1.0);
        Self { layout, options, clock, notation, size_unit, width, date_and_time: String::new() }
    }

    /// It comes again where two files were joined.
    #[inline]
    fn is_header(&self, row: Record<'_>) -> bool {
        let header = &self.layout.header;
        !header.is_empty()
            && (0..header.len()).all(|at| row.get(at).eq_ignore_ascii_case(&header[at]))
    }

    /// With how often it is made. `None` if the row is no read.
    #[inline]
    fn request<'r>(
        &mut self,
        row: Record<'r>,
        line: usize,
        remarks: &mut Remarks,
    ) -> std::result::Result<Option<(Raw<'r>, u64)>, String> {
        if row.all().len() > self.width
            && let Some(extra) = row.all().skip(self.width).find(|it| !it.is_empty())
        {
            return Err(format!(
                "`{extra}` is under no heading; write decimals with a point, and quote a value that contains the delimiter"
            ));
        }
        if Some(row.all().len()) != self.layout.width {
            let remark = || {
                format!(
                    "this row has {} cells, unlike others, so it may be cut short or have a delimiter in a cell",
                    row.all().len()
                )
            };
            remarks.once("width", line, remark);
        }
        let positions = self.layout.positions;
        let cell = |role: Role| positions[role as usize].map(|at| row.get(at));
        let filled = |role, name| match cell(role) {
            Some("") => Err(format!("`{name}` is empty; fill it in or remove the row")),
            cell => Ok(cell),
        };
        if cell(Role::Op).is_some_and(|op| !self.is_read(op, line, remarks)) {
            remarks.leave_out("writes, deletes and other requests that read nothing", line);
            return Ok(None);
        }
        let object =
            filled(Role::Object, "object")?.ok_or("the objects have no column; give them one")?;
        if object.contains('\n') {
            return Err(
                "the object has a line break; remove the quotation mark at its start".into()
            );
        }
        let ns = match (filled(Role::Date, "date")?, filled(Role::Time, "time")?) {
            (_, None) => None,
            (None, Some(time)) => Some(self.clock.read(time, remarks, line)?),
            (Some(date), Some(time)) => {
                self.date_and_time.clear();
                self.date_and_time.extend([date, " ", time]);
                Some(self.clock.read(&self.date_and_time, remarks, line)?)
            }
        };
        let host = cell(Role::Client).map(|it| Client::Host(if it.is_empty() { "-" } else { it }));
        let client = filled(Role::Router, "router")?.map(Client::Router).or(host);
        let chunk = cell(Role::Chunk)
            .filter(|it| !it.is_empty())
            .map(|it| self.whole("chunk", it, Units::NONE, 1.0));
        let chunk = chunk.transpose()?.map(|it| it.try_into().unwrap_or(u32::MAX));
        let size = cell(Role::Size).filter(|it| !UNKNOWN_SIZES.contains(it));
        let bytes = size
            .map(|it| self.whole("size", it, Units::BYTES, self.size_unit))
            .transpose()
            .map_err(|it| it + ", or set the trace's columns = { size = 0 }")?;
        let count =
            cell(Role::Count).map_or(Ok(1), |it| self.whole("count", it, Units::NONE, 1.0))?;
        if count > MAX_COUNT {
            return Err(format!("a row stands for at most {MAX_COUNT} requests; split this one"));
        }
        Ok(Some((Raw { object: Object::NameOrKey(object), ns, client, chunk, bytes }, count)))
    }

    #[inline]
    fn whole(
        &self,
        column: &str,
        cell: &str,
        units: Units,
        usual: f64,
    ) -> std::result::Result<u64, String> {
        if let Some(whole) = cell.parse().ok().filter(|_| usual == 1.0) {
            return Ok(whole);
        }
        let (digits, unit) = units.split(cell);
        let scale = unit.unwrap_or(usual);
        // Of 1.2 and 1200 bytes, only one can be meant.
        let grouped = || digits.replace([',', '.'], "").parse().ok().filter(|_| scale == 1.0);
        let value = match self.notation.read(digits) {
            Err(fault) => grouped()
                .filter(|_| fault.starts_with("could mean"))
                .ok_or(format!("{column} `{cell}` {fault}"))?,
            Ok(value) => value,
        };
        match value * scale {
            value if scale == 1.0 && value.fract() > 0.0 => {
                Err(format!("{column} cannot be {value}; write a whole number"))
            }
            value => Ok(value.round() as u64),
        }
    }

    fn is_read(&mut self, op: &str, line: usize, remarks: &mut Remarks) -> bool {
        if let Some(reads) = &self.options.reads {
            return reads.iter().any(|it| it.eq_ignore_ascii_case(op));
        }
        let is_known_read = is_among(op, &READS);
        let is_read = is_known_read || !is_among(op, &OTHERS);
        if is_read && !is_known_read {
            let remark = || {
                format!(
                    "unknown operations, such as `{op}`, count as reads; list those that are in the trace's `reads`"
                )
            };
            remarks.once("op", line, remark);
        }
        is_read
    }
}

/// Object stores write `REST.GET.OBJECT`.
fn is_among(op: &str, all: &[&str]) -> bool {
    let op = op.strip_prefix("REST.").and_then(|it| it.split('.').next()).unwrap_or(op);
    all.iter().any(|it| it.eq_ignore_ascii_case(op))
}
