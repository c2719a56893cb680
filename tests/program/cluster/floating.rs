//! An address that moves between gateways, as a load balancer's does. It serves one UDP phone.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub struct FloatingAddress {
    pub address: SocketAddr,
    gateway: Arc<Mutex<SocketAddr>>,
}

impl FloatingAddress {
    pub fn at(gateway: SocketAddr) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let (address, gateway) = (socket.local_addr().unwrap(), Arc::new(Mutex::new(gateway)));
        let target = Arc::downgrade(&gateway);
        std::thread::spawn(move || {
            let (mut buffer, mut phone) = ([0; 4096], None);
            while let Some(target) = target.upgrade() {
                let Ok((length, from)) = socket.recv_from(&mut buffer) else { continue };
                let phone = *phone.get_or_insert(from);
                let to = if from == phone { *target.lock().unwrap() } else { phone };
                socket.send_to(&buffer[..length], to).ok();
            }
        });
        Self { address, gateway }
    }

    pub fn move_to(&self, gateway: SocketAddr) {
        *self.gateway.lock().unwrap() = gateway;
    }
}
