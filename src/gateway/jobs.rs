//! Serving an operator's request, between two events.

use super::commit::Held;
use super::{Gateway, Job, View};

impl Gateway {
    pub(super) async fn on_job(&mut self, job: Job) {
        match (job, &mut self.term) {
            (Job::Read(read), Some(term)) => {
                term.node.act(term.clock.now(), |_| {});
                read(&View::new(&term.node, term.links.as_ref()));
            }
            (Job::Act(action), Some(term)) => term.act(action),
            (Job::Calls(job), term) => {
                if let Some(term) = term.as_mut().or(self.ended.as_mut()) {
                    job(&mut term.node, term.clock.now());
                }
            }
            (Job::Write(change, reply), Some(term)) => {
                term.write(change);
                term.commits.hold(Held::Reply(reply));
            }
            (Job::Reload(config, reply), _) => drop(reply.send(self.reload(*config).await)),
            // Dropping the job tells its sender that we are not serving.
            (Job::Read(_) | Job::Act(_) | Job::Write(..), None) => {}
        }
    }
}
