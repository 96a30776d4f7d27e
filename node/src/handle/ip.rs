//! The calls of a [`Node`] that carry programs which know nothing of the overlay: IP addresses, ports
//! and datagrams.

use std::net::Ipv6Addr;
use std::time::Duration;

use laslin_overlay::Id;

use super::node::Node;
use crate::error::Error;
use crate::identity::IpPrefix;
use crate::routing::survey;
use crate::services::check;
use crate::services::datagram::{self, DatagramChannel, DatagramListener};
use crate::services::stream::ByteStream;
use crate::services::tunnel::{Access, PORT_MARK};

impl Node {
    /// The prefix of the IPv6 addresses in its network.
    pub fn ip_prefix(&self) -> IpPrefix {
        self.0.ip_prefix
    }

    /// Asks the overlay which node has `address`.
    pub async fn locate(&self, address: Ipv6Addr, timeout: Duration) -> Result<Id, Error> {
        let nobody = Error::NoSuchAddress(address);
        let first = self.ip_prefix().first_id(address).ok_or(nobody.clone())?;
        let locate = survey::locate(&self.0.router, first, check::timeout(timeout)?);
        self.context()
            .tasks
            .until_stopped(locate)
            .await?
            .ok_or(nobody)
    }

    /// Makes a service that this node [listens](Self::listen) for stand for a TCP port.
    pub fn set_port(&self, service: &str, port: u16) {
        self.0.services.listeners.set_port(service, port);
    }

    /// Opens a byte stream to the service that [stands for](Self::set_port) `port` on a node. With
    /// `laslind`, that is the one exposed from that port.
    pub async fn open_port(
        &self,
        to: Id,
        port: u16,
        timeout: Duration,
    ) -> Result<ByteStream, Error> {
        self.open(to, &format!("{PORT_MARK}{port}"), timeout).await
    }

    /// Opens a channel of datagrams to a service that a node [listens](Self::listen_datagrams) for.
    pub async fn open_datagrams(
        &self,
        to: Id,
        service: &str,
        timeout: Duration,
    ) -> Result<DatagramChannel, Error> {
        self.within(timeout, to, datagram::open(self.context(), to, service))
            .await
    }

    /// Offers a service to which the nodes that have `access` can open channels of datagrams. Its
    /// name is apart from those of byte streams.
    pub fn listen_datagrams(
        &self,
        service: &str,
        access: Access,
    ) -> Result<DatagramListener, Error> {
        let (listeners, tasks) = (
            &self.0.services.datagram_listeners,
            self.context().tasks.clone(),
        );
        listeners
            .register(service, access, tasks)
            .map(DatagramListener)
    }

    /// Changes who may open such channels. Those that are already open are their holder's to end.
    pub fn set_datagram_access(&self, service: &str, access: Access) {
        self.0
            .services
            .datagram_listeners
            .set_access(service, access);
    }
}
