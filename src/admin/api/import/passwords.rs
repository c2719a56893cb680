//! SIP passwords for a list that has none.

use std::io;

use ring::rand::{SecureRandom, SystemRandom};
use sipinx_config::csv;
use sipinx_mappings::{PisnNumber, Secret, User};

/// Every phone's form takes these, and none is read as another: no `i`, `l`, `o` or `1`.
const ALPHABET: &[u8; 32] = b"abcdefghjkmnpqrstuvwxyz023456789";
/// A spreadsheet takes nothing that begins with one of these for a number or a month.
const INITIALS: &[u8; 8] = b"bcghkprv";
/// 78 bits. Some phones take no more than 16 characters.
const LENGTH: usize = 16;

/// The passwords made so far, each with its number and digest name.
#[derive(Default)]
pub(super) struct Passwords(Vec<(PisnNumber, Option<Box<str>>, Secret)>);

impl Passwords {
    pub fn give(&mut self, user: &mut User) -> io::Result<()> {
        let mut random = [0; LENGTH];
        SystemRandom::new().fill(&mut random).map_err(|_| io::Error::other("no randomness"))?;
        let sets = std::iter::once(&INITIALS[..]).chain(std::iter::repeat(&ALPHABET[..]));
        let picked = sets.zip(random).filter_map(|(set, at)| set.get(usize::from(at) % set.len()));
        let password = Secret::new(picked.copied().map(char::from).collect::<String>());
        self.0.push((user.number, user.auth_name.as_deref().map(Box::from), password.clone()));
        user.password = Some(password);
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// A user file of them.
    pub fn into_csv(self) -> io::Result<String> {
        let users = self.0.into_iter().map(|(number, auth_name, password)| User {
            auth_name: auth_name.map(String::from),
            password: Some(password),
            ..User::new(number)
        });
        let mut file = Vec::new();
        csv::write_passwords(&mut file, users)?;
        String::from_utf8(file).map_err(io::Error::other)
    }
}
