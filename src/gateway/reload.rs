//! Putting a new configuration in force, wholly or not at all.

use std::sync::Arc;

use sipinx_config::Config;

use super::Gateway;

impl Gateway {
    pub(super) async fn reload(&mut self, mut config: Config) -> anyhow::Result<()> {
        let running = self.control.config();
        if let Some(key) = fixed_key_changed(&running, &config) {
            anyhow::bail!("{key} changes only with a restart");
        }
        if let Err(error) = self.reload_transports(&config).await {
            self.reload_transports(&running).await.ok();
            return Err(error);
        }
        let users = config.take_users();
        self.allow_time_for(users.len() + self.user_count());
        match &mut self.term {
            Some(term) => {
                term.node.act(term.clock.now(), |node| {
                    node.set_options(super::check_key::options(&config));
                    node.reconfigure(config.settings(), users);
                });
            }
            None => (self.users, self.emergency_callers) = (users, None),
        }
        self.config.send_replace(Arc::new(config));
        if self.term.is_none() {
            self.know_emergency_callers();
        }
        Ok(())
    }

    async fn reload_transports(&mut self, config: &Config) -> anyhow::Result<()> {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.reload(config)?;
        }
        if let Some(links) =
            self.term.as_mut().or(self.ended.as_mut()).and_then(|term| term.links.as_mut())
        {
            links.reload(config).await?;
        }
        Ok(())
    }
}

/// The first key that a running gateway cannot change, if `new` changes one.
fn fixed_key_changed(running: &Config, new: &Config) -> Option<&'static str> {
    let admin_address = |config: &Config| config.admin.as_ref().map(|admin| admin.listen);
    [
        ("node.number", running.node.number != new.node.number),
        ("node.data_dir", running.node.data_dir != new.node.data_dir),
        ("sip.listen", running.sip.listen != new.sip.listen),
        ("admin.listen", admin_address(running) != admin_address(new)),
        ("[cluster]", running.cluster != new.cluster),
    ]
    .into_iter()
    .find_map(|(key, changed)| changed.then_some(key))
}
