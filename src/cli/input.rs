//! What the managing commands take: new keys, expiry times, quotas and policy files.

use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use zeroize::Zeroizing;

use super::options::Size;
use super::variable;
use crate::catalog::policy::AttachedTo;
use crate::catalog::{Credentials, Quota};
use crate::node::{Context, Error};
use crate::runtime::clock::UnixMillis;
use crate::runtime::small_file;

// Not the first start's variables, which a shell may still hold.
#[derive(clap::Args)]
pub struct NewKey {
    /// [default: PENSTOCK_NEW_ACCESS_KEY, or a random one]
    #[arg(long)]
    access_key: Option<String>,
    /// Or - to read it from standard input, where other users can't see it [default: PENSTOCK_NEW_SECRET_KEY, or a random one]
    #[arg(long, allow_hyphen_values = true)]
    secret_key: Option<String>,
}

impl NewKey {
    pub fn into_credentials(self) -> Result<Credentials, Error> {
        let secret_key = match self.secret_key {
            Some(given) => Some(read_secret(given)?),
            None => variable("PENSTOCK_NEW_SECRET_KEY")?,
        };
        let random = Credentials::random();
        Ok(Credentials {
            access_key: self.access_key.or(variable("PENSTOCK_NEW_ACCESS_KEY")?).unwrap_or(random.access_key),
            secret_key: secret_key.map_or(random.secret_key, Into::into),
        })
    }
}

/// `-` stands for what is on standard input.
pub fn read_secret(given: String) -> Result<String, Error> {
    const LONGEST: usize = 1024;
    if given != "-" {
        return Ok(given);
    }
    Ok(read_text(Path::new("-"), LONGEST)?.trim_end_matches(['\r', '\n']).into())
}

#[derive(Clone)]
pub struct Expiry(pub Option<UnixMillis>);

impl FromStr for Expiry {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("never") {
            return Ok(Self(None));
        }
        let from_now = || {
            Some(
                Timestamp::now()
                    .to_zoned_datetime(TimeZone::UTC)
                    .checked_add(text.parse::<Span>().ok()?)
                    .ok()?
                    .timestamp(),
            )
        };
        let time = text.parse::<Timestamp>().ok().or_else(from_now);
        let time =
            time.ok_or("expected a time such as 2030-01-31T12:00:00Z, one from now such as 90d, or never")?;
        Ok(Self(Some(UnixMillis(time.as_millisecond().max(0) as u64))))
    }
}

pub fn parse_quota(text: &str) -> Result<Quota, String> {
    Ok(Quota { bytes: if text.eq_ignore_ascii_case("none") { None } else { Some(text.parse::<Size>()?.0) } })
}

pub fn read_policy(path: &Path) -> Result<String, Error> {
    read_text(path, AttachedTo::Group.max_policy_bytes())
}

/// The path `-` is standard input.
pub fn read_text(path: &Path, longest: usize) -> Result<String, Error> {
    const BOM: &str = "\u{feff}";
    let read = || {
        let mut bytes = Zeroizing::new(Vec::new());
        if path == Path::new("-") {
            io::stdin().take((BOM.len() + longest + 1) as u64).read_to_end(&mut bytes)?;
        } else {
            bytes = small_file::read(path)?;
        }
        let bytes = bytes.strip_prefix(BOM.as_bytes()).unwrap_or(&bytes);
        if bytes.len() > longest {
            return Err(io::Error::other(format!("it has more than {longest} bytes")));
        }
        let text = str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        text.map(String::from).ok_or_else(|| io::Error::other("it is not in UTF-8; save it in that encoding"))
    };
    read().context(format_args!("cannot read {}", path.display()))
}
