//! Making the device, or opening one that was prepared.

use std::io::{self, IoSlice};
use std::net::Ipv6Addr;

use anyhow::anyhow;
use laslin_node::IpPrefix;
use laslin_node::limits::SURE_DATAGRAM;
use rustix::fs::Access;
use rustix::io::Errno;
use tun_rs::{AsyncDevice, DeviceBuilder};

use super::offload;
use super::packet::Packet;

/// An open device that is up, and has the node's address. One that the daemon made goes away with it,
/// even after a crash.
pub struct Device {
    tun: AsyncDevice,
    pub name: String,
    pub address: Ipv6Addr,
    /// Whether the daemon added the address, which must then not stay on a prepared device.
    has_added: bool,
}

impl Device {
    /// It changes only what is not right yet, so a prepared device needs no privilege.
    pub async fn open(name: &str, address: Ipv6Addr) -> anyhow::Result<Self> {
        let open = async {
            let builder = DeviceBuilder::new().name(name).offload(true);
            let tun = builder.inherit_enable_state().build_async()?;
            let has_added = !has_address(name, address);
            if has_added {
                // A host that forwards takes the first address of a prefix for itself, which is id 0's.
                for setting in ["disable_ipv6", "forwarding"] {
                    let _ =
                        std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/{setting}"), "0");
                }
                tun.set_mtu(SURE_DATAGRAM as u16)?;
                match tun.add_address_v6(address, IpPrefix::LENGTH) {
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                    outcome => outcome?,
                }
            }
            if !tun.is_running()? {
                // On a prepared device that is up, the carrier may only be late.
                tun.enabled(true)
                    .or_else(|error| if has_added { Err(error) } else { Ok(()) })?;
            }
            // Until the runtime has seen that once, it would refuse every write.
            tun.writable().await?;
            Ok(Self {
                tun,
                name: name.into(),
                address,
                has_added,
            })
        };
        open.await.map_err(|error: io::Error| {
            let cure = cure(&error, name, address);
            anyhow!("cannot set up the device {name}: {error}; {cure}")
        })
    }

    /// Waits for the next packet, or batch of them, behind its offload header.
    pub async fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.tun.recv(buffer).await
    }

    /// Hands a packet to this host. One that the kernel refuses is lost, like any other.
    pub fn write(&self, packet: &Packet<'_>) {
        let (head, rest) = offload::head_for_kernel(packet);
        let _ = self
            .tun
            .try_send_vectored(&[IoSlice::new(&head), IoSlice::new(rest)]);
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if self.has_added {
            let _ = self.tun.remove_address_v6(self.address, IpPrefix::LENGTH);
        }
    }
}

fn has_address(name: &str, address: Ipv6Addr) -> bool {
    let all = nix::ifaddrs::getifaddrs().into_iter().flatten();
    all.filter(|it| it.interface_name == name)
        .any(|it| it.address.and_then(|it| Some(it.as_sockaddr_in6()?.ip())) == Some(address))
}

fn cure(error: &io::Error, name: &str, address: Ipv6Addr) -> String {
    let disabled = std::fs::read("/proc/sys/net/ipv6/conf/default/disable_ipv6");
    match Errno::from_io_error(error) {
        Some(Errno::BUSY) => "another program has it open; choose another with --tun-name".into(),
        Some(Errno::INVAL) => "a device of another kind has that name; choose another with --tun-name".into(),
        Some(Errno::NOENT | Errno::NODEV) => {
            "there is no /dev/net/tun: run `modprobe tun`, give a container `--device /dev/net/tun`, \
             or give the packaged daemon its tun.conf; --proxy needs no device"
                .into()
        }
        Some(Errno::ACCESS) if rustix::fs::access("/dev/net/tun", Access::WRITE_OK).is_err() => {
            "this user may not open /dev/net/tun: run laslind as root, or use --proxy, which needs no \
             privilege, or have root give it its usual mode with `chmod 666 /dev/net/tun`"
                .into()
        }
        Some(Errno::AFNOSUPPORT) => "this kernel has no IPv6; --proxy needs none".into(),
        Some(Errno::ACCESS) if disabled.is_ok_and(|it| it.starts_with(b"1")) => {
            "IPv6 is off: set net.ipv6.conf.default.disable_ipv6=0, and run laslind with CAP_NET_ADMIN".into()
        }
        _ => format!(
            "run laslind as root or with CAP_NET_ADMIN, or use --proxy, which needs neither, or have \
             root prepare the device: ip tuntap add {name} mode tun user {} && ip address add \
             {address}/{} dev {name} && ip link set {name} up",
            rustix::process::geteuid().as_raw(),
            IpPrefix::LENGTH
        ),
    }
}
