//! `.xlsx` files, written by another library than the one that reads them.

use std::io::{Cursor, Read, Write};

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook, Worksheet};
use sipinx_config::csv::MAX_BYTES;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::product_lists::{SHAPES, mapped, read, refused, user};

const SHEET: &str = "xl/worksheets/sheet1.xml";

/// Types each cell in as a person would, so that digits become a number.
fn sheet(text: &str, (top, left): (u32, u16)) -> Worksheet {
    let mut sheet = Worksheet::new();
    for (row, line) in (top..).zip(text.lines()) {
        for (column, cell) in (left..).zip(line.split(',')) {
            match cell.parse::<f64>() {
                Ok(number) => sheet.write(row, column, number).unwrap(),
                Err(_) => sheet.write(row, column, cell).unwrap(),
            };
        }
    }
    sheet
}

fn workbook(sheets: impl IntoIterator<Item = Worksheet>) -> Vec<u8> {
    let mut workbook = Workbook::new();
    sheets.into_iter().for_each(|sheet| workbook.push_worksheet(sheet));
    workbook.save_to_buffer().unwrap()
}

/// A workbook of one user, with `from` replaced in one of its parts.
fn edited(part: &str, from: &str, to: &str) -> Vec<u8> {
    let plain = workbook([sheet("number\n2011", (0, 0))]);
    let mut archive = ZipArchive::new(Cursor::new(plain)).unwrap();
    let mut edited = ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..archive.len() {
        let (mut file, mut xml) = (archive.by_index(index).unwrap(), String::new());
        file.read_to_string(&mut xml).unwrap();
        let name = String::from_utf8(file.name_raw().into()).unwrap();
        if name == part {
            assert!(xml.contains(from), "{xml}");
            xml = xml.replacen(from, to, 1);
        }
        edited.start_file(name, SimpleFileOptions::default()).unwrap();
        edited.write_all(xml.as_bytes()).unwrap();
    }
    edited.finish().unwrap().into_inner()
}

/// Has the archive's directory state another size for the sheet.
fn stating(size: u32, mut archive: Vec<u8>) -> Vec<u8> {
    // APPNOTE 4.3.12: in the directory, the size is 22 octets before the name.
    let name = archive.windows(SHEET.len()).rposition(|it| it == SHEET.as_bytes()).unwrap();
    archive[name - 22..name - 18].copy_from_slice(&size.to_le_bytes());
    archive
}

#[test]
fn every_shape_loads_wherever_it_lies_on_its_sheet() {
    for (text, fields) in SHAPES {
        for corner in [(0, 0), (3, 2)] {
            let file = workbook([sheet("Read me first", (0, 0)), sheet(text, corner)]);
            assert_eq!(read(file, &mapped(&[])).unwrap().0, [user(fields)], "{text}");
        }
    }
}

#[test]
fn a_number_gives_the_digits_that_the_operator_sees() {
    let mut list = sheet("number,password,pin,name,watcher", (0, 0));
    let format = |code| Format::new().set_num_format(code);
    list.write_with_format(1, 0, 204, &format("0000")).unwrap();
    list.write_with_format(1, 1, 123_456_789_012_345.0, &format("#,##0")).unwrap();
    list.write(1, 2, "0042").unwrap();
    list.write(1, 3, Formula::new("=\"Say \"&A9").set_result("Say \"hi\"")).unwrap();
    list.write(1, 4, true).unwrap();
    let fields = "number=0204,password=123456789012345,pin=0042,name=Say \"hi\",watcher=yes";
    assert_eq!(read(workbook([list]), &mapped(&[])).unwrap().0, [user(fields)]);
}

#[test]
fn what_the_spreadsheet_has_changed_is_refused_at_its_own_row() {
    let mut list = sheet("number,password,note\n2011,1234567890123456789\n\n2012.5\n2013", (1, 0));
    list.write(2, 2, "two\nlines").unwrap();
    let date = ExcelDateTime::from_ymd(2026, 3, 1).unwrap();
    list.write_with_format(5, 1, date, &Format::new().set_num_format("d-mmm")).unwrap();
    let refusal = refused(workbook([list]), &[], "row 3, column B (password): this is a number");
    assert!(refusal.contains("row 5, column A (number): `2012.5` is a formatted"), "{refusal}");
    assert!(refusal.contains("row 6, column B (password): this is a date"), "{refusal}");
}

#[test]
fn of_two_lists_the_operator_chooses_one() {
    let file = workbook([sheet("Extension\n2011", (0, 0)), sheet("Extension\n2012", (0, 0))]);
    refused(file.clone(), &[], "the sheets `Sheet1`, `Sheet2` may each be the list");
    let mut choices = mapped(&[]);
    choices.sheet = Some("sheet2".into());
    assert_eq!(read(file.clone(), &choices).unwrap().0, [user("number=2012")]);
    choices.sheet = Some("Users".into());
    assert!(read(file, &choices).unwrap_err().contains("no sheet is called `Users`"));
}

#[test]
fn a_huge_range_costs_nothing_whether_declared_or_real() {
    let declared = edited(SHEET, "A1:A2", "A1:XFD1048576");
    assert_eq!(read(declared, &mapped(&[])).unwrap().0, [user("number=2011")]);
    let mut list = sheet("number\n2011", (0, 0));
    list.write(1_048_575, 16_383, "stray").unwrap();
    let (users, warnings) = read(workbook([list]), &mapped(&[])).unwrap();
    assert_eq!(users, [user("number=2011")]);
    assert!(warnings.contains("row 1048576, column XFD: values under no header"), "{warnings}");
}

#[test]
fn a_workbook_that_would_unpack_past_the_limits_is_refused() {
    let padded = |text: &str| edited(SHEET, "<sheetData>", &format!("<sheetData>{text}"));
    refused(stating(MAX_BYTES as u32, padded("")), &[], "unpacks to more than the limit");
    refused(stating(100, padded("")), &[], "is damaged");
    refused(padded(&" ".repeat(2 << 20)), &[], "1048576 bytes in one cell");
    refused(padded(&"<a>".repeat(200)), &[], "100 nested elements");
    let formats = format!("{}</cellXfs>", "<xf/>".repeat(500_000));
    refused(edited("xl/styles.xml", "</cellXfs>", &formats), &[], "bytes of cell formats");

    // One shared text, in every cell of a row.
    let mut list = sheet("number\n2011", (0, 0));
    (1..5).for_each(|column| _ = list.write(1, column, "y".repeat(30_000)).unwrap());
    refused(workbook([list]), &[], "row 2: is longer than the limit");
}

#[test]
fn a_file_that_is_no_sound_workbook_is_named() {
    let whole = workbook([sheet("number\n2011", (0, 0))]);
    refused(&whole[..whole.len() / 2], &[], "the workbook is damaged");
    refused(edited(SHEET, "</sheetData>", ""), &[], "the workbook is damaged");
    refused(*b"\xd0\xcf\x11\xe0....", &[], "this is an .xls workbook");
    refused(workbook([Worksheet::new()]), &[], "the file is empty");
    let mut other = ZipWriter::new(Cursor::new(Vec::new()));
    other.start_file("content.xml", SimpleFileOptions::default()).unwrap();
    refused(other.finish().unwrap().into_inner(), &[], "a workbook of another kind");
}
