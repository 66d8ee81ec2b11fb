//! Which of a table's columns have which role, from its header and the flags.

use std::collections::HashMap;

use super::amounts::Amount;
use super::header::find;
use super::roles::{Heading, Role};
use super::{Explanation, Instructions};
use crate::{Channel, Error, OneWay, Result};

/// The columns of one satellite, or of each row's satellite in a long table.
#[derive(Debug, Default)]
pub(super) struct Link {
    /// `None` in a table of delays alone.
    pub rate: Option<usize>,
    /// In a table with no rate.
    pub amount: Option<Amount>,
    /// The native form's `ID:NAME` columns, in which an empty cell means "none".
    pub exact: Vec<(Channel, usize)>,
    pub one_way: Vec<(OneWay, usize)>,
    /// Measurements beside the rate, in which an empty cell means "not measured".
    pub uplink: Option<usize>,
    /// One round trip, or the delays of one or both directions.
    pub delays: Vec<(usize, Role)>,
    pub loss: Option<usize>,
}

pub(super) struct Layout {
    pub headings: Vec<Heading>,
    pub time: Option<usize>,
    pub date: Option<usize>,
    /// It names the satellite of each row of a long table.
    pub satellite: Option<usize>,
    pub links: Vec<Link>,
    /// The rates' names say nothing, and so are satellites'.
    pub are_rates_unnamed: bool,
}

fn channel_named(suffix: &str) -> Option<Channel> {
    Channel::ALL.into_iter().find(|channel| channel.suffix().eq_ignore_ascii_case(suffix))
}

fn check_names(headings: &[Heading]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for Heading { name, .. } in headings {
        if name.chars().any(char::is_control) {
            return Err(Error::new(format!("the column name {name:?} has a control character"), "rename it"));
        }
        if !seen.insert(name) && !name.is_empty() {
            return Err(Error::new(format!("two columns are called {name:?}"), "give each its own name"));
        }
    }
    Ok(())
}

/// Gives each column at most one role.
struct Casting<'a> {
    headings: &'a [Heading],
    roles: Vec<Option<Role>>,
    is_free: Vec<bool>,
}

impl Casting<'_> {
    /// The column that a flag names; `Some` of none if it says `none`, and `None` if it is not given.
    fn flagged(&mut self, wanted: Option<&String>) -> Result<Option<Vec<usize>>> {
        let Some(wanted) = wanted else { return Ok(None) };
        let found = match find(self.headings, wanted) {
            Err(_) if wanted == "none" => return Ok(Some(Vec::new())),
            found => found?,
        };
        Ok(Some(self.take(vec![found])))
    }

    fn free(&self, test: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.headings.len()).filter(|&index| self.is_free[index] && test(index)).collect()
    }

    fn named(&self, role: Role) -> Vec<usize> {
        self.free(|index| self.roles[index] == Some(role))
    }

    fn take(&mut self, columns: Vec<usize>) -> Vec<usize> {
        columns.iter().for_each(|&index| self.is_free[index] = false);
        columns
    }

    /// The native form's `ID:NAME` columns, whose names are `known`, as the column of the satellite, the name and the column.
    fn exact<T>(&mut self, known: fn(&str) -> Option<T>) -> Vec<(usize, T, usize)> {
        let index_of: HashMap<&str, usize> =
            self.headings.iter().map(|each| each.bare.as_str()).zip(0..).collect();
        let owned = |index: usize| {
            let (id, suffix) = self.headings[index].bare.rsplit_once(':')?;
            Some((*index_of.get(id)?, known(suffix)?, index))
        };
        let exact: Vec<_> = self.free(|_| true).into_iter().filter_map(owned).collect();
        self.take(exact.iter().map(|each| each.2).collect());
        exact
    }

    /// A long table has a column of satellites, and a rate.
    fn satellite(&self) -> Option<usize> {
        let (first, others) = (*self.named(Role::Satellite).first()?, self.free(|_| true));
        let has_named_rate = !self.named(Role::Downlink).is_empty() || !self.named(Role::Uplink).is_empty();
        (has_named_rate || others.len() == 2 && first == others[0] && !self.headings[others[1]].is_other())
            .then_some(first)
    }

    /// The downlinks and the uplinks. An uplink alone is the link's rate.
    fn rates(&self, picked: Vec<usize>, explanation: &mut Explanation) -> (Vec<usize>, Vec<usize>) {
        let mut rates = picked;
        if rates.is_empty() {
            rates = self.free(|index| matches!(self.roles[index], Some(Role::Downlink | Role::Uplink)));
            let is_offered = |index: &usize| self.headings[*index].is_offered();
            // `A,B,A_uplink` names its satellites, and not its rates.
            let is_owned = |index: &usize| {
                self.free(|other| is_of(&self.headings[*index], &self.headings[other])).len() == 1
            };
            if rates.iter().all(|index| self.roles[*index] == Some(Role::Uplink) && is_owned(index)) {
                rates.extend(self.free(|index| {
                    self.roles[index].is_none_or(|role| role == Role::Satellite)
                        && !self.headings[index].is_other()
                }));
            } else if rates.iter().all(is_offered) {
                let name = &self.headings[rates[0]].name;
                explanation.doubt(format!("{name:?} may be what a sender offered, and not what arrived; --column {name:?} confirms it"));
            } else {
                rates.retain(|index| !is_offered(index));
            }
        }
        let (ups, downs): (Vec<usize>, Vec<usize>) =
            rates.iter().partition(|&&index| self.headings[index].is_upward());
        if downs.is_empty() { (ups, downs) } else { (downs, ups) }
    }
}

/// Whether `column` is called after `rate`, as `A:delay` and `A_rtt` are after `A`.
fn is_of(column: &Heading, rate: &Heading) -> bool {
    !rate.bare.is_empty()
        && column
            .bare
            .strip_prefix(&rate.bare)
            .is_some_and(|rest| rest.starts_with([':', '_', ' ', '.', '-']))
}

/// Those of `columns` that go with the rate at `place`: its namesakes, or else one each in order, or else all.
fn share_of(headings: &[Heading], columns: &[usize], rates: &[usize], place: usize) -> Vec<usize> {
    let namesakes =
        |rate: usize| columns.iter().copied().filter(move |&index| is_of(&headings[index], &headings[rate]));
    if rates.len() <= 1 {
        columns.to_vec()
    } else if rates.iter().take(64).any(|&rate| namesakes(rate).next().is_some()) {
        namesakes(rates[place]).collect()
    } else if columns.len() == rates.len() {
        vec![columns[place]]
    } else {
        columns.iter().copied().filter(|_| columns.len() == 1).collect()
    }
}

/// Both directions' delays if it has them, or else its first delay.
fn best_delays(headings: &[Heading], own: &[(usize, Role)]) -> Vec<(usize, Role)> {
    let one_way = |is_upward| {
        own.iter()
            .copied()
            .find(|&(index, role)| role == Role::Delay && headings[index].is_upward() == is_upward)
    };
    match (one_way(false), one_way(true)) {
        (Some(down), Some(up)) => vec![down, up],
        _ => own
            .iter()
            .copied()
            .find(|delay| delay.1 == Role::RoundTrip)
            .or(own.first().copied())
            .into_iter()
            .collect(),
    }
}

/// Latency under load is mostly a queue's, which a lab adds by itself.
fn prefer_idle(headings: &[Heading], delays: &mut Vec<(usize, Role)>, explanation: &mut Explanation) {
    let is_idle = |delay: &(usize, Role)| !headings[delay.0].is_under_load();
    let has_idle = delays.iter().any(is_idle);
    if has_idle {
        delays.retain(is_idle);
    }
    if let Some(delay) = delays.first().filter(|_| !has_idle || headings.iter().any(Heading::is_of_a_sender))
    {
        explanation.doubt(format!(
            "{:?} was measured under load, so it has a queue's delay besides the path's; --rtt or --delay gives an idle one",
            headings[delay.0].name
        ));
    }
}

/// Whether the names differ in no more than numbers and single letters, as those of satellites do.
fn are_alike(headings: &[Heading], rates: &[usize]) -> bool {
    let stem = |&index: &usize| -> Vec<&str> {
        headings[index].name.split(|c: char| !c.is_alphabetic()).filter(|word| word.len() > 1).collect()
    };
    rates.iter().all(|rate| stem(rate) == stem(&rates[0]))
}

impl Layout {
    /// With `wants_delay`, the rates are of no use.
    pub fn new(
        headings: Vec<Heading>,
        time: Option<usize>,
        (instructions, wants_delay): (Instructions<'_>, bool),
        explanation: &mut Explanation,
    ) -> Result<Self> {
        check_names(&headings)?;
        let (hints, roles) = (instructions.hints, headings.iter().map(Heading::role).collect());
        let mut cast = Casting { headings: &headings, roles, is_free: vec![true; headings.len()] };
        cast.take(time.into_iter().collect());
        let date = cast.flagged(hints.date_column.as_ref())?;
        let satellite = cast.flagged(hints.satellite_column.as_ref())?;
        let uplinks = cast.flagged(hints.uplink_column.as_ref())?;
        let one_ways = cast.flagged(hints.delay_column.as_ref())?;
        let round_trips = cast.flagged(hints.rtt_column.as_ref())?;
        let losses = cast.flagged(hints.loss_column.as_ref())?;
        let mut picked = instructions
            .options
            .columns
            .iter()
            .map(|wanted| find(&headings, wanted))
            .collect::<Result<Vec<_>>>()?;
        picked.retain(|&index| cast.is_free[index]);

        let exact = cast.exact(channel_named);
        let one_way =
            cast.exact(|name| OneWay::all().find(|which| which.suffix().eq_ignore_ascii_case(name)));
        let date = date.unwrap_or_else(|| cast.named(Role::Date)).first().copied().filter(|_| time.is_some());
        let satellite = satellite.map_or_else(|| cast.satellite(), |flagged| flagged.first().copied());
        cast.take(date.into_iter().chain(satellite).collect());
        let is_picked = !picked.is_empty();
        let (mut rates, named_uplinks) = cast.rates(picked, explanation);
        cast.take([&rates[..], &named_uplinks].concat());
        let uplinks = uplinks.unwrap_or(named_uplinks);
        let are_rates_unnamed = !is_picked
            && rates.iter().all(|&index| cast.roles[index].is_none_or(|role| role == Role::Satellite));

        let is_delay_told = one_ways.is_some() || round_trips.is_some();
        let [one_ways, round_trips] =
            [(one_ways, Role::Delay), (round_trips, Role::RoundTrip)].map(|(flagged, role)| {
                let named = || if is_delay_told { Vec::new() } else { cast.named(role) };
                flagged.unwrap_or_else(named).into_iter().map(|index| (index, role)).collect::<Vec<_>>()
            });
        let (mut delays, losses) =
            ([one_ways, round_trips].concat(), losses.unwrap_or_else(|| cast.named(Role::Loss)));
        if !is_delay_told {
            prefer_idle(&headings, &mut delays, explanation);
        }
        if wants_delay && !delays.is_empty() && one_way.is_empty() {
            rates.clear();
        }
        let amount = Amount::find(&headings, &cast.free(|_| true), !delays.is_empty());
        let amount = amount.filter(|_| rates.is_empty() && !wants_delay);
        if rates.is_empty() && delays.is_empty() && amount.is_none() {
            return Err(Error::new(
                "no column looks like a rate or a delay",
                "name one with --column, --rtt-column or --delay-column",
            ));
        }
        if let [first, second, ..] = rates[..] {
            let names = format!("{:?} and {:?}", headings[first].name, headings[second].name);
            if satellite.is_some() {
                return Err(Error::new(format!("{names} could both be the rate"), "pick one with --column"));
            } else if !is_picked && !are_rates_unnamed && !are_alike(&headings, &rates) {
                explanation.doubt(format!(
                    "took {names} for the rates of different satellites; --column picks the rates"
                ));
            }
        }

        let delay_columns: Vec<usize> = delays.iter().map(|delay| delay.0).collect();
        let link = |place: usize| {
            let rate = rates.get(place).copied();
            let share = |columns: &[usize]| share_of(&headings, columns, &rates, place);
            let own_delays = share(&delay_columns);
            let own_delays: Vec<_> =
                delays.iter().copied().filter(|delay| own_delays.contains(&delay.0)).collect();
            let mut own_losses = share(&losses);
            own_losses.sort_by_key(|&index| !headings[index].is_a_share());
            Link {
                rate,
                amount,
                exact: Vec::new(),
                one_way: Vec::new(),
                uplink: share(&uplinks).first().copied().filter(|_| rate.is_some()),
                delays: best_delays(&headings, &own_delays),
                loss: own_losses.first().copied(),
            }
        };
        let mut links: Vec<Link> = (0..rates.len().max(1)).map(link).collect();
        let place_of: HashMap<usize, usize> = rates.iter().copied().zip(0..).collect();
        for (of, channel, index) in exact {
            place_of.get(&of).inspect(|&&place| links[place].exact.push((channel, index)));
        }
        for (of, which, index) in one_way {
            place_of.get(&of).inspect(|&&place| links[place].one_way.push((which, index)));
        }
        if satellite.is_some() {
            links[0].claim_channels(&headings);
        }
        Ok(Self {
            headings,
            time,
            date,
            satellite,
            links,
            are_rates_unnamed: are_rates_unnamed && amount.is_none(),
        })
    }
}

impl Link {
    /// The native form's columns, each with the channel whose unit and limits it has.
    pub fn native_columns(&self) -> impl Iterator<Item = (Channel, usize)> {
        self.exact
            .iter()
            .copied()
            .chain(self.one_way.iter().map(|&(which, column)| (which.both_ways(), column)))
    }

    /// In a long table, the native form's channels have columns under their own names.
    fn claim_channels(&mut self, headings: &[Heading]) {
        for (index, heading) in headings.iter().enumerate().filter(|(index, _)| Some(*index) != self.rate) {
            match channel_named(&heading.name) {
                None | Some(Channel::UplinkMbps | Channel::Loss) => {}
                Some(channel) => self.exact.push((channel, index)),
            }
        }
        if self.exact.iter().any(|exact| exact.0 == Channel::DelayMs) {
            self.delays.clear();
        }
    }
}
