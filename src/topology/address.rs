use crate::base::error::{Error, Result, input};
use crate::base::spelling::spelled;
use crate::base::text::quoted;
use std::{
    fmt,
    net::{IpAddr, Ipv6Addr},
    str::FromStr,
};

/// A TCP address: `host:port`, `[v6]:port`, or a multiaddr such as `/dns4/oslo.example/tcp/7401`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// Which of a name's addresses to use; None for all.
    family: Option<IpFamily>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum IpFamily {
    V4,
    V6,
}

impl Address {
    pub(crate) fn loopback(port: u16) -> Self {
        Self { host: "127.0.0.1".into(), port, family: None }
    }

    pub(crate) fn admits(&self, ip: IpAddr) -> bool {
        self.family.is_none_or(|family| (family == IpFamily::V4) == ip.is_ipv4())
    }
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
        let family = match text.trim().split('/').nth(1) {
            Some("dns4") => Some(IpFamily::V4),
            Some("dns6") => Some(IpFamily::V6),
            _ => None,
        };
        let address = parts.and_then(|(host, port)| {
            let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
            let port = port.parse().ok().filter(|&port| port > 0)?;
            (is_name || host.parse::<Ipv6Addr>().is_ok()).then(|| Self { host: host.to_owned(), port, family })
        });
        address.ok_or_else(|| {
            input!("{} is not an address; write host:port, [IPv6]:port or /ip4/HOST/tcp/PORT", quoted(text))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port, .. } = self;
        match self.family {
            Some(IpFamily::V4) => write!(f, "/dns4/{host}/tcp/{port}"),
            Some(IpFamily::V6) => write!(f, "/dns6/{host}/tcp/{port}"),
            None if host.contains(':') => write!(f, "[{host}]:{port}"),
            None => write!(f, "{host}:{port}"),
        }
    }
}

spelled!(Address);
