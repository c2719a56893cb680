//! What other products call each column. Every name here is squeezed: lower case, with no spaces
//! or punctuation.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::cell::is_digits;
use crate::problem::squeeze;
use crate::user::FIELDS;

/// How sure a column's name makes us of its key, the surest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    /// The key itself.
    Own,
    /// It means that key in every product that uses it.
    Usual,
    /// It may mean that key. Such a column is suggested, and never taken unasked.
    Possible,
}

/// Of two names for `name`, the earlier is preferred.
const USUAL: [(&str, &str); 7] = [
    (
        "number",
        "extension ext extn exten extensionnumber extensionno extensionnum extnumber extno extnum \
         userextension sipextension phoneextension primaryextension stationextension station \
         stationnumber dn primarydn directorynumber directorynumber1 dirnum internalnumber \
         pisnnumber",
    ),
    (
        "name",
        "displayname fullname calleridname cidname effectivecalleridname alertingname \
         alertingname1 extensionname stationname employeename",
    ),
    ("first_name", "firstname givenname forename fname"),
    ("last_name", "lastname surname familyname lname"),
    (
        "password",
        "secret sipsecret devinfosecret sippassword sippasswd sippass sippwd sippw passwordsip \
         sipiaxpassword sipauthpassword sipauthenticationpassword authpassword authpass \
         authenticationpassword authenticatepassword authorizationpassword digestpassword \
         digestcredentials registerpassword registrationpassword regpassword phonepassword \
         authpwd authsecret passwd pwd",
    ),
    (
        "auth_name",
        "authid authuser authusername authuserid authenticationid authenticateid \
         authenticationname authenticationuser authenticationusername authorizationname \
         authorizationuser authorizationusername sipauthid sipauthname sipauthuser \
         sipauthusername digestname digestuser digestusername registername registrationname",
    ),
    ("pin", "pumpin mobilitypin"),
];

/// Words that mean several things, and those of other languages, where we cannot know what else
/// the product means by them.
const POSSIBLE: [(&str, &str); 8] = [
    (
        "number",
        "nummer nebenstelle durchwahl rufnummer nst numéro numero número poste extensión interno \
         anexo ramal toestel anknytning numer номер callno callnumber ipphone phonenumber \
         telephonenumber telephone phone line linenumber sipid",
    ),
    (
        "auth_name",
        "username userid user login sipusername sipuser sipuserid account benutzername benutzer \
         identifiant usuario",
    ),
    ("name", "anzeigename nom nombre nome naam namn nazwa имя directoryname description label"),
    ("first_name", "vorname prénom prenom voornaam förnamn directoryfirstname"),
    (
        "last_name",
        "nachname nomdefamille apellido apellidos cognome achternaam sobrenome efternamn фамилия",
    ),
    (
        "password",
        "pass pw passwort kennwort sippasswort sipkennwort motdepasse mdp contraseña contrasena \
         clave senha wachtwoord lösenord hasło пароль sippin",
    ),
    // It holds the realm, which may not be ours.
    ("ha1_md5", "ha1 md5secret md5cred"),
    ("pin", "securitycode voicemailpin vmpin userpin pincode"),
];

/// Alone, one of these is the whole name. Beside one part of a name, it is the other: `Prénom;Nom`.
const WHOLE_OR_PART: &str = "name nom nombre nome naam namn имя directoryname";

/// A name with one of these as a word may be a password's. Within a word they mean nothing: `Bypass`.
const PASSWORD_WORDS: &str = "pw pass passphrase credential credentials mdp passe clave senha";
/// These mean a password even within a word: `UserPwd`, `Telefonkennwort`.
const PASSWORD_PARTS: &str = "passw pwd kennwort wachtwoord contraseña contrasena lösenord";
/// A password with one of these in its name is not the phone's.
const NOT_THE_PHONES: &str = "voicemail vm mail web portal login admin ldap conference meeting";

/// The key that a squeezed name spells.
pub(super) fn own_key(name: &str) -> Option<&'static str> {
    let is_named = |key: &&str| key.chars().filter(|c| *c != '_').eq(name.chars());
    FIELDS.iter().map(|field| field.key).find(is_named)
}

pub(super) fn is_whole_or_part(name: &str) -> bool {
    let name = squeeze(name);
    WHOLE_OR_PART.split(' ').any(|word| word == name)
}

/// Whether a name says that its password is not the phone's: `VM Password`.
pub(super) fn is_another_password(name: &str) -> bool {
    let name = squeeze(name);
    name.contains("password") && is_anothers(&name)
}

fn is_anothers(squeezed: &str) -> bool {
    let owner = squeezed.replace("siplogin", "sip");
    NOT_THE_PHONES.split(' ').any(|word| owner.contains(word))
}

/// Whether a name that is in neither table may still be that of the phone's password.
fn may_be_the_password(written: &str, squeezed: &str) -> bool {
    let is_word = |word: &str| PASSWORD_WORDS.split(' ').any(|it| it.eq_ignore_ascii_case(word));
    // Words are parted by punctuation, or by a capital: `user_pass`, `UserPass`.
    let last_word = written.rfind(char::is_uppercase).and_then(|at| written.get(at..));
    let is_password = squeezed.ends_with("secret")
        || PASSWORD_PARTS.split(' ').any(|part| squeezed.contains(part))
        || written.split(|c: char| !c.is_alphabetic()).chain(last_word).any(is_word);
    is_password && !is_anothers(squeezed)
}

/// What a name in a header says of its column.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Meaning {
    pub certainty: Certainty,
    /// The name's place among those of its key.
    rank: usize,
    pub key: &'static str,
}

impl Meaning {
    pub fn of(name: &str) -> Option<Self> {
        // A line of data may be tried as a header, and no name is this long.
        let written = name.get(..name.floor_char_boundary(80))?;
        let name = squeeze(written);
        // Templates write `Extension (required)`.
        let bare = ["required", "optional"].iter().find_map(|remark| name.strip_suffix(remark));
        let name = Some(bare.unwrap_or(&name)).filter(|name| !name.is_empty())?;
        let among = |table: &[(&'static str, &str)], certainty| {
            table.iter().find_map(|(key, names)| {
                let rank = names.split(' ').position(|known| known == name)?;
                Some(Self { certainty, rank, key })
            })
        };
        let password = Self { certainty: Certainty::Possible, rank: usize::MAX, key: "password" };
        (own_key(name).map(Self::own))
            .or_else(|| among(&USUAL, Certainty::Usual))
            .or_else(|| among(&POSSIBLE, Certainty::Possible))
            .or_else(|| may_be_the_password(written, name).then_some(password))
    }

    fn own(key: &'static str) -> Self {
        Self { certainty: Certainty::Own, rank: 0, key }
    }

    pub fn possible(key: &'static str) -> Self {
        Self { certainty: Certainty::Possible, rank: 0, key }
    }

    /// Whether the column may be read without asking.
    pub fn is_sure(self) -> bool {
        self.certainty != Certainty::Possible
    }
}

/// A product whose list would be misread by its names alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Product {
    FreePbx,
    ThreeCx,
    Cisco,
    Avaya,
    IpOffice,
    Yeastar,
    Switchvox,
}

impl Product {
    /// Knows a product by names that only it uses together.
    pub fn of(names: &[String]) -> Option<Self> {
        let squeezed: Vec<_> = names.iter().map(|name| squeeze(name)).collect();
        let has = |any: &str| any.split(' ').any(|one| squeezed.iter().any(|name| name == one));
        let freepbx = "voicemail ringtimer outboundcid sipname tech devicetype sipdriver";
        if has("extension") && has("secret devinfosecret") && has(freepbx) {
            Some(Self::FreePbx)
        } else if has("digestcredentials") || has("primaryextension") && has("userid") {
            Some(Self::Cisco)
        } else if has("authpassword") && has("authid firstname") || has("webmeetingfriendlyname") {
            Some(Self::ThreeCx)
        } else if has("registerpassword") && has("username") {
            Some(Self::Yeastar)
        } else if has("ext") && has("phonepassword") && has("fname") {
            Some(Self::Switchvox)
        } else if has("extension") && has("logincode") && has("fullname") {
            Some(Self::IpOffice)
        } else {
            let is_station = has("securitycode cor") || has("port") && has("type settype");
            (is_station && !has("number")).then_some(Self::Avaya)
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::FreePbx => "FreePBX",
            Self::ThreeCx => "3CX",
            Self::Cisco => "Cisco",
            Self::Avaya => "Avaya",
            Self::IpOffice => "Avaya IP Office",
            Self::Yeastar => "Yeastar",
            Self::Switchvox => "Switchvox",
        }
    }

    /// What this product means by a name.
    pub fn meaning(self, name: &str) -> Option<Meaning> {
        match (self, squeeze(name).as_str()) {
            // A login to the web pages, or to a shared phone.
            (Self::FreePbx | Self::Cisco | Self::Switchvox, "password") => None,
            (Self::Yeastar, "username") => Some(Meaning::own("number")),
            // The user's login to its applications.
            (Self::IpOffice, "name" | "password") => None,
            (Self::IpOffice, "logincode") => Some(Meaning::possible("password")),
            (Self::Avaya, _) => Meaning::of(name),
            // The others have a name for the SIP password, so none is in doubt.
            _ => Meaning::of(name).filter(|it| it.is_sure() || it.key != "password"),
        }
    }
}

/// The digits of a number as a product prints it. Any other text is left for the caller to refuse.
pub(super) fn digits_of(text: &str, product: Option<Product>) -> Cow<'_, str> {
    // Cisco adds the route partition: `2021 in PT_Internal`.
    if let Some((digits, rest)) = text.split_once(' ')
        && is_digits(digits)
        && rest.get(..3).is_some_and(|word| word.eq_ignore_ascii_case("in "))
    {
        return digits.into();
    }
    // Avaya punctuates an extension: `203-2`, `20.32`. In anyone else's list that may be a range.
    match avaya_groups(text).filter(|_| product == Some(Product::Avaya)) {
        Some(groups) => groups.collect::<String>().into(),
        None => text.into(),
    }
}

/// The groups of an extension that is punctuated as Avaya's dial plan allows, and is not a date.
pub(super) fn avaya_groups(text: &str) -> Option<impl Iterator<Item = &str>> {
    let groups = || text.split(['-', '.', ' ']);
    let is_date = [[4, 2, 2], [2, 2, 4], [1, 2, 4], [2, 1, 4], [1, 1, 4]]
        .iter()
        .any(|lengths| groups().map(str::len).eq(*lengths));
    (groups().all(is_digits) && !is_date).then(groups)
}

/// Tells Avaya's `20.30` from a spreadsheet's `20.3` and `2030.00`, by the rest of its column.
///
/// Avaya has one format for each length of extension. A spreadsheet takes an extension with one
/// dot for a fraction, and drops the zeros that end it.
#[derive(Clone, Default)]
pub(super) struct Dots {
    /// By the digits before the dot: the most after it, in any value where they are not all zeros.
    places: BTreeMap<usize, usize>,
}

impl Dots {
    pub fn note(&mut self, text: &str) {
        if let Some((whole, places)) = fraction(text)
            && places.bytes().any(|digit| digit != b'0')
        {
            let most = self.places.entry(whole.len()).or_default();
            *most = places.len().max(*most);
        }
    }

    /// Whether it may have gained or lost zeros.
    pub fn is_in_doubt(&self, text: &str) -> bool {
        fraction(text).is_some_and(|(whole, places)| {
            places.len() < 2 || self.places.get(&whole.len()) != Some(&places.len())
        })
    }
}

fn fraction(text: &str) -> Option<(&str, &str)> {
    text.split_once('.').filter(|(whole, places)| is_digits(whole) && is_digits(places))
}
