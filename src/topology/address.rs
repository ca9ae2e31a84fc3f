use crate::base::error::{Error, Result, input};
use crate::base::spelling::spelled;
use crate::base::text::quoted;
use std::{fmt, net::Ipv6Addr, str::FromStr};

/// A TCP address: `host:port`, `[v6]:port`, or a multiaddr such as `/dns4/oslo.example/tcp/7401`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = match text.trim().split('/').collect::<Vec<_>>()[..] {
            ["", "ip4" | "ip6" | "dns" | "dns4" | "dns6", host, "tcp", port]
            | ["", "ip4" | "ip6" | "dns" | "dns4" | "dns6", host, "tcp", port, "p2p", _] => Some((host, port)),
            [plain] => plain.rsplit_once(':').and_then(|(host, port)| match host.strip_prefix('[') {
                Some(inner) => Some((inner.strip_suffix(']')?, port)),
                None => (!host.contains(':')).then_some((host, port)),
            }),
            _ => None,
        };
        let address = parts.and_then(|(host, port)| {
            let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
            let port = port.parse().ok().filter(|&port| port > 0)?;
            (is_name || host.parse::<Ipv6Addr>().is_ok()).then(|| Self { host: host.to_owned(), port })
        });
        address.ok_or_else(|| {
            input!("{} is not an address; write host:port, [IPv6]:port or /ip4/HOST/tcp/PORT", quoted(text))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

spelled!(Address);
