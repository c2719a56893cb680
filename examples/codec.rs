//! The codec as a library: a registration and its answer, with no gateway and no socket.
//!
//!     cargo run --example codec

use sipinx_codec::explain::explain;
use sipinx_codec::pum::{RegistrArg, RegistrRes, ServiceOption};
use sipinx_codec::q931::{CallReference, Message, MessageType};
use sipinx_codec::{Apdu, Argument, BasicService, Dialect, InvokeId, Response};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dialect = Dialect::iso();

    // The visitor exchange: user 2001 now takes all calls at 710000.
    let registration = RegistrArg {
        option: ServiceOption::AllCall,
        ..RegistrArg::new("2001", BasicService::AllServices, "710000")
    };
    let setup = Message::signalling_setup(CallReference::new(1))
        .with(dialect.facility([Apdu::invoke(InvokeId(1), Argument::PumRegistr(registration))])?)
        .with(dialect.called_number("2001")?)
        .encode();
    println!("{}", explain(&setup));

    // The home exchange grants it, and rejects what it cannot read.
    let setup = Message::decode(&setup)?;
    let mut answers = Vec::new();
    for facility in dialect.read_facilities(&setup) {
        let facility = facility?;
        answers.extend(facility.unreadable.iter().filter_map(|apdu| apdu.reject()));
        for apdu in facility.apdus {
            if let Apdu::Invoke(invoke) = apdu
                && let Argument::PumRegistr(registration) = invoke.argument
                && let Some(number) = registration.user.number()
            {
                let granted = Response::PumRegistr(RegistrRes::new(number.clone()));
                answers.push(Apdu::result(invoke.id, granted));
            }
        }
    }
    let connect = Message::new(setup.call_reference.reply(), MessageType::Connect)
        .with(dialect.facility(answers)?)
        .encode();
    println!("{}", explain(&connect));
    Ok(())
}
