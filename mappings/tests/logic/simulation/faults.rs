//! What goes wrong: links are cut or slow, disks are slow, and exchanges crash.

use super::*;

impl Simulation {
    pub(super) fn fault(&mut self) {
        let (a, _, b, _) = self.random.choice(LINKS).unwrap();
        let exchange = self.random.choice(EXCHANGES).unwrap();
        match self.random.u8(..12) {
            0 => self.pisn.cut(a, b),
            1 => {
                self.pisn.cut(a, b);
                self.pisn.mend(a, b);
            }
            2..5 => self.pisn.mend(a, b),
            5..8 => {
                // The longest outlasts the service timers.
                let longest = self.random.choice([5, 50, 500, 500, 3000, 20_000]).unwrap();
                for (from, to) in [(a, b), (b, a)] {
                    self.pisn.set_delay_one_way(from, to, millis(self.random.u64(..longest)));
                }
            }
            8 => self.pisn.set_commit_delay(exchange, millis(self.random.u64(..300))),
            9 => self.pisn.crash(exchange),
            10 => {
                self.pisn.crash(exchange);
                self.pisn.boot(exchange);
            }
            _ => self.boot_the_stopped(),
        }
        if self.random.u8(..4) == 0 {
            self.boot_the_stopped();
        }
    }

    pub(super) fn repair_everything(&mut self) {
        self.boot_the_stopped();
        for (a, _, b, _) in LINKS {
            self.pisn.set_delay(a, b, millis(0));
            self.pisn.mend(a, b);
        }
        EXCHANGES.into_iter().for_each(|name| self.pisn.set_commit_delay(name, millis(0)));
    }

    fn boot_the_stopped(&mut self) {
        for name in EXCHANGES {
            if !self.pisn.is_running(name) {
                self.pisn.boot(name);
            }
        }
    }
}
