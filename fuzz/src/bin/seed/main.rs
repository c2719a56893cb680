//! `seed TARGET FOLDER`: writes the sound inputs from which a target's fuzzing starts.

// It is instrumented like the targets, so it needs libFuzzer's hooks.
use libfuzzer_sys as _;
use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType};
use sipinx_codec::tunnel::{Envelope, segment};
use sipinx_codec::{Dialect, PartyNumber};

mod calls;
#[path = "../../../../codec/tests/wire/samples.rs"]
mod samples;

/// Every argument and result, about `user`.
fn messages(user: &str) -> Vec<Vec<u8>> {
    let dialect = Dialect::default();
    let message = |(mut apdu, _): samples::Sample| {
        apdu.for_each_number(|number| {
            if number.digits == "2001" {
                *number = PartyNumber::new(user);
            }
        });
        Message::signalling_setup(CallReference::new(1))
            .with(dialect.facility([apdu]).expect("each sample fits"))
            .with(dialect.calling_number("2900").expect("it is a number"))
            .with(dialect.called_number(user).expect("it is a number"))
            .with(Element::transit_counter(1))
            .encode()
    };
    samples::all().into_iter().map(message).collect()
}

fn exchanges() -> Vec<Vec<u8>> {
    let release = Message::new(CallReference::new(1), MessageType::Release)
        .with(Element::cause(Cause::NormalClearing))
        .encode();
    let timed = |message: &[u8]| [&[4, message.len() as u8], message].concat();
    let setups = ["2001", "4001", "5001", "5002"].into_iter().flat_map(messages);
    setups.map(|setup| [timed(&setup), timed(&release), timed(&setup)].concat()).collect()
}

fn frames() -> Vec<Vec<u8>> {
    let message = messages("2001").into_iter().max_by_key(Vec::len).unwrap_or_default();
    let iua_data =
        b"\x01\0\x05\x02\0\0\0\x1C\0\x01\0\x08\0\0\0\x01\0\x0E\0\x09\x08\x02\0\x01\x5A\0\0\0";
    vec![
        Envelope::Tpkt.encode(&message).expect("it fits"),
        Envelope::Qpkt.encode(&message).expect("it fits"),
        segment::split(&message, 64).expect("it fits").join(&0xFF),
        [&[2, 1, 0, 0], &message[..]].concat(),
        vec![2, 1, 0x7F],
        iua_data.to_vec(),
        message,
    ]
}

fn sip() -> Vec<Vec<u8>> {
    let message = |start: &str, method: &str, headers: &str, body: &[u8]| {
        let head = format!(
            "{start}\nVia: SIP/2.0/UDP [::1]:5062;branch=z9hG4bK1;rport\n\
             f: \"Front \\\"desk\\\"\" <sip:2001@example.test>;tag=1\nTo: sip:2001@example.test\n\
             Call-ID: 1\nCSeq: 1 {method}\n{headers}\nContent-Length: {}\n\n",
            body.len()
        );
        [head.replace('\n', "\r\n").as_bytes(), body].concat()
    };
    let request = |method: &str, headers, body| {
        message(
            &format!("{method} sip:%2A11*2001*1@example.test;lr SIP/2.0"),
            method,
            headers,
            body,
        )
    };
    let registration = "Contact: <sip:a@h:1;transport=tcp>;expires=9;+sip.instance=\"<urn:x>\",\n sip:b@h\n\
        Authorization: Digest username=\"2001\", realm=\"example.test\", nonce=\"1\", uri=\"sip:h\", \
        response=\"00\", qop=auth, nc=0000000a, cnonce=\"c\", algorithm=MD5";
    let challenge = "WWW-Authenticate: Digest realm=\"r\", nonce=\"1\", qop=\"auth\", stale=true";
    let summary =
        b"Messages-Waiting: yes\r\nMessage-Account: sip:1@h\r\nVoice-Message: 2/8 (1/0)\r\n\
        \r\nFrom: <sip:2002@h>\r\n";
    let parts = b"--b\r\nContent-Type: application/sdp\r\n\r\nm=audio 9 RTP/AVP 8\r\n\
        --b\r\nContent-Type: application/QSIG\r\n\r\n\x08\x02\0\x01\x05\r\n--b--\r\n";
    vec![
        request("REGISTER", registration, &b""[..]),
        request(
            "NOTIFY",
            "Event: message-summary;id=1\nSubscription-State: active;expires=9",
            summary,
        ),
        request("INVITE", "c: multipart/mixed;boundary=b\nRecord-Route: <sip:p;lr>", parts),
        message("SIP/2.0 401 Unauthorized", "SUBSCRIBE", challenge, b""),
        b"\0\x01\0\0\x21\x12\xA4\x42transaction!".to_vec(),
    ]
}

/// For each kind of user and of sender, every pair of requests.
fn dialogues() -> Vec<Vec<u8>> {
    let summary = "Event: message-summary\nc: application/simple-message-summary\n\n\
        Messages-Waiting: yes\nVoice-Message: 2/8 (1/0)\n";
    let credentials = "Authorization: Digest username=\"5001\", realm=\"example.test\", \
        nonce=\"NONCE\", uri=\"sip:h\", response=\"00\", qop=auth, nc=0000000a, cnonce=\"c\"\n\n";
    let requests = [
        ("REGISTER", "", "m: <sip:a@h>;+sip.instance=\"<urn:x>\";reg-id=1\nPath: <sip:p;lr>\n\n"),
        ("REGISTER", "", "m: *\nExpires: 0\n\n"),
        ("REGISTER", "", credentials),
        ("SUBSCRIBE", "", "m: <sip:a@h>\nEvent: message-summary;id=1\nExpires: 600\n\n"),
        ("SUBSCRIBE", "", "m: <sip:a@h>\nEvent: reg\nP-Asserted-Identity: <tel:+5-001>\n\n"),
        ("NOTIFY", "", summary),
        ("PUBLISH", "", summary),
        ("INVITE", "", "\n"),
        ("INVITE", "*11*5001*1234%23", "\n"),
    ];
    let mut seeds = Vec::new();
    for (user, cseq) in [("5001", 1), ("5002", 101), ("2001", 1), ("5001", 201)] {
        let text = |(method, dialled, rest): (&str, &str, &str), cseq: u32| {
            let to = if dialled.is_empty() { user } else { dialled };
            format!(
                "{method} sip:{to}@example.test SIP/2.0\nv: SIP/2.0/UDP h\n\
                 f: <sip:{user}@example.test>;tag=1\nt: <sip:{to}@example.test>\n\
                 i: 1\nCSeq: {cseq} {method}\n{rest}"
            )
        };
        for first in requests {
            let pair = |second| [text(first, cseq), text(second, cseq + 1)].map(String::into_bytes);
            seeds.extend(requests.map(|second| pair(second).join(&0xFF)));
        }
    }
    seeds
}

/// Each record of the test site, alone and with its neighbours.
fn records() -> Vec<Vec<u8>> {
    let backup = include_str!("../../../../tests/program/store/format-1/site.backup");
    let lines: Vec<_> = backup.lines().filter(|line| line.starts_with("{\"key\"")).collect();
    let runs = [1, 2, 4].into_iter().flat_map(|length| lines.windows(length));
    runs.map(|run| run.join("\n").into_bytes()).collect()
}

fn blocks() -> Vec<Vec<u8>> {
    vec![
        b"sipinx store\nformat 2\nblock 00000000000000000000\ncheck 6522df69\n".to_vec(),
        b"\x01\0\x01\x0A\0\0\0\x01\0\0\0\x01a1\x02\x01\x01\x09\0\0\0\x01\xFF\xFF\xFF\xFFa".to_vec(),
    ]
}

fn files() -> Vec<Vec<u8>> {
    vec![
        include_bytes!("../../site.toml").to_vec(),
        include_bytes!("../../../../config/samples/users.csv").to_vec(),
        b"\xEF\xBB\xBFNumber;Password;Name\r\n2001;\"se;cret\";\"Front \"\"desk\"\"\"\r\n".to_vec(),
        b"Users\n\nExtension\tFirst Name\tLast Name\tPIN\n20.01\tFront\tDesk\t=\"01\"\n".to_vec(),
        b"Durchwahl=number\nDurchwahl,Raum\n2001,1\n".to_vec(),
        b"08 02:00,01 0x5a".to_vec(),
        b"0000  08 02 00 01 5a  ....Z\n".to_vec(),
        b"ISDN Se0:15 Q931: RX <- SETUP pd = 8  callref = 0x0001\n\tSending Complete\n\
          \tFacility i = 0x9FAA06,\n\t 'a'\n\tCalled Party Number i = 0x80, '2001'\n"
            .to_vec(),
        b"< Call Ref: len= 2 (reference 1/0x1) (Sent to originator)\n< Message Type: SETUP (5)\n\
          < [1c 01 9f]\n< [ 02 01 00 00 08 02 00 01 5a ]\n"
            .to_vec(),
        b"{\"sipinx_backup\":1}\n{\"records\":0,\"sha256\":\"\"}\n".to_vec(),
    ]
}

/// The parts of a workbook, in the order that `workbook.rs` packs them.
fn workbooks() -> Vec<Vec<u8>> {
    let relationship = |kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{kinds}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let cells = [
        r#"<c r="B2" t="inlineStr"><is><t>Front &amp; desk</t></is></c>"#,
        r#"<c r="B2" s="1"><f t="shared" ref="B2:B3" si="0">A1</f><v>1.5E3</v></c>"#,
        r#"<c r="B2" t="b"><v>1</v></c><c t="e"><v>#N/A</v></c><c t="d"><v>2020-01-01</v></c>"#,
    ];
    let workbook = |cell| {
        let parts = [
            &format!(
                r#"<worksheet><dimension ref="A1:B2"/><sheetData><row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c></row><row r="2"><c r="A2"><v>2001</v></c>{cell}</row></sheetData></worksheet>"#
            ),
            r#"<sst uniqueCount="2"><si><t>Extension</t></si><si><r><t>Name</t></r></si></sst>"#,
            r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0000"/></numFmts><fonts><font><sz val="9"/></font></fonts><cellXfs><xf numFmtId="0"/><xf numFmtId="164" fontId="0"/></cellXfs></styleSheet>"#,
            r#"<workbook><sheets><sheet name="Users" state="visible" r:id="r1"/></sheets></workbook>"#,
            &relationship("worksheet", "worksheets/sheet1.xml"),
            &relationship("officeDocument", "xl/workbook.xml"),
        ];
        parts.map(str::as_bytes).join(&0xFF)
    };
    cells.map(workbook).into()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, target, folder] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: seed TARGET FOLDER".into());
    };
    let seeds = match target.as_str() {
        "qsig" => [messages("2001"), calls::setups(), frames()].concat(),
        "exchange" => exchanges(),
        "tunnel" => frames(),
        "sip" => sip(),
        "front" => dialogues(),
        "sdp" => calls::descriptions(),
        "calls" => calls::calls(),
        "files" => files(),
        "workbook" => workbooks(),
        "records" => records(),
        "store" => blocks(),
        _ => return Err(format!("there is no target {target:?}").into()),
    };
    for (index, seed) in seeds.iter().enumerate() {
        std::fs::write(format!("{folder}/seed-{index}"), seed)?;
    }
    Ok(())
}
