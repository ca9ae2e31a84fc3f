//! Dialling through the HTTP proxy that `HTTPS_PROXY` names, by `CONNECT`.

use crate::base::error::{Result, ensure, input};
use crate::topology::Address;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::future::{BoxFuture, Pending};
use ipnet::IpNet;
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, Transport, multiaddr::Protocol, tcp};
use percent_encoding::percent_decode_str;
use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use url::Url;

const MOST_ANSWER_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub(super) struct Proxy {
    pub(super) address: Address,
    /// `user:password` in Base64.
    credentials: Option<String>,
}

/// What the environment says.
pub(super) struct ProxySettings {
    url: Option<String>,
    exceptions: String,
}

impl ProxySettings {
    /// As in curl, the lower-case name wins.
    pub(super) fn from_environment() -> Self {
        let variable = |name: &str| {
            let values = [name.to_lowercase(), name.to_owned()].map(|name| std::env::var(name).unwrap_or_default());
            values.into_iter().find(|value| !value.trim().is_empty())
        };
        Self { url: variable("HTTPS_PROXY"), exceptions: variable("NO_PROXY").unwrap_or_default() }
    }

    pub(super) fn applies_to(&self, target: &Address) -> bool {
        let host = target.host.trim_end_matches('.').to_lowercase();
        let is_local = host.parse().map_or(host == "localhost" || host.ends_with(".localhost"), is_loopback);
        let mut exceptions = self.exceptions.split([',', ' ']).filter(|entry| !entry.is_empty());
        self.url.is_some() && !is_local && !exceptions.any(|entry| exempts(&entry.to_lowercase(), &host, target.port))
    }

    /// No error quotes the value, which may hold a password.
    pub(super) fn proxy(&self) -> Result<Proxy> {
        let text = self.url.as_deref().unwrap_or_default().trim();
        let malformed = || {
            input!(
                "HTTPS_PROXY must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT, with signs such as # written as %23"
            )
        };
        let url = Url::parse(&if text.contains("://") { text.to_owned() } else { format!("http://{text}") })
            .map_err(|_| malformed())?;
        ensure!(
            url.scheme() == "http",
            "HTTPS_PROXY starts with {}://, and only an http:// proxy can be used; name one, or list the hosts in NO_PROXY",
            url.scheme()
        );
        let place = url
            .host_str()
            .zip(url.port_or_known_default())
            .filter(|_| url.path() == "/" && url.query().is_none() && url.fragment().is_none());
        let address = place.and_then(|(host, port)| format!("{host}:{port}").parse().ok()).ok_or_else(malformed)?;
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let credentials = (login != ":").then(|| BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&login))));
        Ok(Proxy { address, credentials })
    }
}

pub(super) fn is_loopback(ip: IpAddr) -> bool {
    ip.to_canonical().is_loopback() || ip.is_unspecified()
}

/// An entry of `NO_PROXY` is `*`, a network, or a host or domain with or without a port.
fn exempts(entry: &str, host: &str, port: u16) -> bool {
    let ip = host.parse::<IpAddr>().ok();
    if let Ok(network) = entry.parse::<IpNet>() {
        return ip.is_some_and(|ip| network.contains(&ip));
    }
    let name = match entry.parse::<Address>() {
        Ok(address) if address.port == port => address.host,
        _ => entry.trim_matches(['[', ']']).to_owned(),
    };
    let domain = name.trim_start_matches('*').trim_matches('.');
    let is_within = host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
    entry == "*" || if ip.is_some() { name.parse().ok() == ip } else { is_within }
}

/// What [`Tunnels`] dials. The proxy looks the name up.
pub(super) fn multiaddr(target: &Address) -> Multiaddr {
    Multiaddr::from(Protocol::Dns(target.host.as_str().into())).with(Protocol::Tcp(target.port))
}

impl Proxy {
    async fn connect(&self, target: &str) -> io::Result<TcpStream> {
        let mut stream = TcpStream::connect((&*self.address.host, self.address.port)).await?;
        stream.set_nodelay(true)?;
        let login = self.credentials.as_ref().map(|login| format!("Proxy-Authorization: Basic {login}\r\n"));
        let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n", login.unwrap_or_default());
        stream.write_all(request.as_bytes()).await?;
        let remedy = match read_status(&mut stream).await? {
            200..300 => return Ok(stream),
            status @ (401 | 407) => match self.credentials {
                Some(_) => format!("{status}: it refuses the name and password in HTTPS_PROXY"),
                None => format!("{status}: it wants a login, as in HTTPS_PROXY=http://USER:PASSWORD@HOST:PORT"),
            },
            403 => "403: it does not allow that host or port; many allow only 443. NO_PROXY lists the hosts to dial directly".into(),
            status => format!("{status}: it cannot reach that address. NO_PROXY lists the hosts to dial directly"),
        };
        Err(io::Error::other(format!("it answered {remedy}")))
    }
}

/// A byte at a time, since what follows the answer is the tunnel's.
async fn read_status(stream: &mut TcpStream) -> io::Result<u16> {
    let no_http = || io::Error::other("its answer is not HTTP");
    let mut answer = Vec::new();
    while !answer.ends_with(b"\n\r\n") && !answer.ends_with(b"\n\n") {
        if answer.len() == MOST_ANSWER_BYTES {
            return Err(no_http());
        }
        answer
            .push(stream.read_u8().await.map_err(|_| io::Error::other("it closed the connection without an answer"))?);
    }
    let mut headers = [httparse::EMPTY_HEADER; 128];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(&answer).ok().and(response.code).ok_or_else(no_http)
}

/// A transport that only dials, and only what [`multiaddr`] makes.
pub(super) struct Tunnels(pub(super) Option<Proxy>);

impl Transport for Tunnels {
    type Output = tcp::tokio::TcpStream;
    type Error = io::Error;
    type ListenerUpgrade = Pending<io::Result<Self::Output>>;
    type Dial = BoxFuture<'static, io::Result<Self::Output>>;

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        let target = match &address.iter().collect::<Vec<_>>()[..] {
            [Protocol::Dns(host), Protocol::Tcp(port)]
            | [Protocol::Dns(host), Protocol::Tcp(port), Protocol::P2p(_)] => {
                Some(if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") })
            }
            _ => None,
        };
        let (proxy, target) = self.0.clone().zip(target).ok_or(TransportError::MultiaddrNotSupported(address))?;
        Ok(Box::pin(async move { proxy.connect(&target).await.map(tcp::tokio::TcpStream) }))
    }

    fn listen_on(&mut self, _: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        Err(TransportError::MultiaddrNotSupported(address))
    }

    fn remove_listener(&mut self, _: ListenerId) -> bool {
        false
    }

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(url: &str, exceptions: &str) -> ProxySettings {
        ProxySettings { url: Some(url.into()), exceptions: exceptions.into() }
    }

    #[test]
    fn loopback_and_what_no_proxy_lists_are_dialled_directly() {
        let listed = settings(
            "proxy:3128",
            "Lab.example, .ward.example,*.icu.example 10.1.0.0/16,192.0.2.7,gate:7400,[2001:db8::1]",
        );
        let direct = "localhost:1 127.0.0.9:1 [::1]:1 lab.example:1 a.LAB.example:1 ward.example:1 b.icu.example:1 10.1.2.3:1 \
                      192.0.2.7:1 gate:7400 [2001:db8:0::1]:1";
        let proxied = "otherlab.example:1 example:1 10.2.2.3:1 192.0.2.70:1 gate:7401 [2001:db8::2]:1";
        for (targets, is_proxied) in [(direct, false), (proxied, true)] {
            for target in targets.split_whitespace() {
                assert_eq!(listed.applies_to(&target.parse().unwrap()), is_proxied, "{target}");
                assert!(!settings("proxy:3128", "*").applies_to(&target.parse().unwrap()));
            }
        }
    }

    #[test]
    fn a_login_is_decoded_and_never_quoted() {
        // The example of RFC 7617.
        let proxy = settings("http://Aladdin:open%20sesame@proxy.example:3128/", "").proxy().unwrap();
        assert_eq!(proxy.credentials.as_deref(), Some("QWxhZGRpbjpvcGVuIHNlc2FtZQ=="));
        assert_eq!(proxy.address.to_string(), "proxy.example:3128");
        for url in ["socks5://me:secret@proxy:1080", "http://me:secret#1@proxy:3128", "http://me:12/secret@proxy:3128"]
        {
            let error = settings(url, "").proxy().err().unwrap().to_string();
            assert!(error.contains("HTTPS_PROXY") && !error.contains("secret"), "{error}");
        }
    }
}
