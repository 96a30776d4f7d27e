//! Choosing the proxy for a URL from the environment, by curl's rules.
//!
//! ureq's own rules take the first proxy that is set, whatever the URL's scheme, and its `NO_PROXY`
//! knows neither subdomains, networks nor spaces.

use std::net::IpAddr;

use ipnet::IpNet;
use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

/// The proxy for `url`, if any. `variable` reads the environment.
pub fn choose(
    url: &Uri,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>, String> {
    let first_set = |names: &[&'static str]| {
        let set = |name: &&'static str| Some((*name, variable(name).filter(|v| !v.is_empty())?));
        names.iter().find_map(set)
    };
    let exceptions = first_set(&["no_proxy", "NO_PROXY"]);
    if exceptions.is_some_and(|(_, list)| is_excepted(url.host().unwrap_or(""), &list)) {
        return Ok(None);
    }
    // curl ignores HTTP_PROXY because a CGI program's caller can set it. Nobody can do so here.
    let chosen = first_set(match url.scheme_str() {
        Some("https") => &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"],
        _ => &["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"],
    });
    let Some((name, address)) = chosen else {
        return Ok(None);
    };
    let usable =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    match Proxy::new(&address).ok().filter(usable) {
        // The value may hold a password, so it is not shown.
        None => Err(format!(
            "{name} names no http:// or https:// proxy; correct it, or add the server to no_proxy"
        )),
        proxy => Ok(proxy),
    }
}

fn is_excepted(host: &str, list: &str) -> bool {
    let plain = |name: &str| name.trim_matches(['[', ']', '.']).to_ascii_lowercase();
    let host = plain(host);
    let address = host.parse::<IpAddr>();
    let matches = |entry: &str| {
        let entry = plain(entry.strip_prefix("*.").unwrap_or(entry));
        match address {
            _ if entry == "*" => true,
            Ok(address) => {
                entry.parse() == Ok(address)
                    || entry
                        .parse::<IpNet>()
                        .is_ok_and(|net| net.contains(&address))
            }
            Err(_) => host == entry || host.ends_with(&format!(".{entry}")),
        }
    };
    list.split([',', ' ', '\t']).any(matches)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, variables: &[(&str, &str)]) -> Result<Option<u16>, String> {
        let variable = |name: &str| Some(variables.iter().find(|(key, _)| *key == name)?.1.into());
        Ok(choose(&url.parse().unwrap(), variable)?.map(|proxy| proxy.port()))
    }

    #[test]
    fn the_scheme_picks_the_variable() {
        let (http, https) = ("http://a.example/", "https://a.example/");
        let secure = ("HTTPS_PROXY", "127.0.0.1:1");
        let all = ("ALL_PROXY", "127.0.0.1:2");
        assert_eq!(chosen(http, &[secure]), Ok(None));
        assert_eq!(chosen(http, &[secure, all]), Ok(Some(2)));
        assert_eq!(chosen(https, &[secure, all]), Ok(Some(1)));
        assert_eq!(
            chosen(https, &[secure, ("https_proxy", "127.0.0.1:3")]),
            Ok(Some(3))
        );
        assert_eq!(chosen(https, &[("https_proxy", "")]), Ok(None));
        let socks = chosen(http, &[("all_proxy", "socks5://me:hush@127.0.0.1:1")]).unwrap_err();
        assert!(socks.contains("all_proxy") && !socks.contains("hush"));
    }

    #[test]
    fn exceptions_are_domains_addresses_and_networks() {
        for (host, list, excepted) in [
            ("plans.a.example", "localhost, A.example", true),
            ("a.example", ".a.example", true),
            ("plans.a.example.", "*.a.example", true),
            ("nota.example", "a.example,", false),
            ("127.0.0.9", "127.0.0.0/8", true),
            ("127.0.0.9", "0.0.9,127.0.0.1", false),
            ("[::1]", "::1", true),
            ("a.example", "*", true),
        ] {
            let variables = [("http_proxy", "127.0.0.1:1"), ("NO_PROXY", list)];
            let proxy = chosen(&format!("http://{host}/"), &variables).unwrap();
            assert_eq!(proxy.is_none(), excepted, "{host} in {list}");
        }
    }
}
