//! What a column's name says: the one table of roles. The units are in [`crate::units`].

use crate::units::{RateUnit, share_unit, time_unit};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    Date,
    Satellite,
    Downlink,
    Uplink,
    /// One way.
    Delay,
    RoundTrip,
    Loss,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Date => "date",
            Self::Satellite => "satellite",
            Self::Downlink => "downlink",
            Self::Uplink => "uplink",
            Self::Delay => "one-way delay",
            Self::RoundTrip => "round trip",
            Self::Loss => "loss",
        }
    }

    /// The words that name it, in lower case.
    fn words(self) -> &'static str {
        match self {
            Self::Time => {
                "time timestamp ts t datetime datetimestamp epoch unixtime seconds second sec secs elapsed utc hours minutes \
                zeit zeitstempel uhrzeit zeitpunkt sekunden temps heure horodatage tiempo hora tempo ora tijd czas tid aika \
                время 时间 时间戳 時間 時刻 시간"
            }
            Self::Date => "date datum fecha дата 日期 日付 날짜",
            Self::Satellite => "satellite sat satid link norad satellit",
            Self::Downlink => "download downlink down downstream dl rx 下行 下载",
            Self::Uplink => "upload uplink up upstream ul tx 上行 上传",
            Self::Delay => "delay owd oneway verzögerung délai retardo задержка 延迟 遅延",
            Self::RoundTrip => "rtt srtt ping roundtrip latency latenz latence latencia latenza 时延",
            Self::Loss => {
                "loss lost drop drops dropped plr packetloss verlust paketverlust perte pertes pérdida потери 丢包率"
            }
        }
    }
}

/// A rate in no stated direction.
const RATE: &str = "rate throughput bandwidth bw bitrate datarate capacity goodput tput thr thrpt \
    durchsatz datenrate bandbreite débit debit caudal скорость 吞吐量 带宽 速率 スループット";
/// A rate that a sender tried, which may not have arrived.
const OFFERED: &str = "offered target requested sent send sending sender pacing";
/// A figure about delays that is not the delay.
const SPREAD: &str = "jitter ipdv var rttvar variation variance std stdev stddev sd mdev dev deviation min minimum max maximum \
    low high timeout count samples queue queuing queueing";
/// A name for what sets rows apart, so that rows which differ in it may not be of one link.
const KIND: &str =
    "direction dir operator carrier provider isp interface iface protocol proto stream flow unit units";
/// A rate of something other than bits.
const NOT_BITS: &str = "pps fps pkt pkts frame sample hz";
/// What else logs hold.
const OTHER: &str = "retr retransmit retransmits retransmissions retransmission retries cwnd rwnd wnd rttvar jitter \
    error errors packets packet datagrams bytes transfer usage size count index idx row seq sequence id unnamed lat \
    latitude lon lng long longitude alt altitude height position pos gps heading bearing velocity kmh mph km distance \
    range elevation azimuth snr sinr rssi rsrp rsrq cqi signal db dbm deg degrees percent pct ms temperature temp \
    humidity pressure weather rain wind power obstructed obstruction status state note notes comment comments label \
    name city location host server protocol duration interval mtu pmtu omitted sender direction relative offset ttl uptime";

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}

/// The words of a name, split at punctuation and at `camelCase`, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// The head of a column.
#[derive(Debug, Clone)]
pub(crate) struct Heading {
    /// As the header has it, and then with any unit from the row below.
    pub bare: String,
    pub name: String,
    words: Vec<String>,
    rate_unit: Option<RateUnit>,
}

impl Heading {
    pub fn new(name: &str) -> Self {
        Self::with_unit(name, "")
    }

    pub fn with_unit(bare: &str, unit: &str) -> Self {
        let name = if unit.is_empty() { bare.to_owned() } else { format!("{bare} {unit}") };
        Self { bare: bare.into(), words: words(&name), rate_unit: rate_unit_in(&name), name }
    }

    /// The same column, read as if it were called `meaning`.
    pub fn meaning(self, meaning: &str) -> Self {
        Self { words: words(meaning), rate_unit: rate_unit_in(meaning), ..self }
    }

    fn mentions(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_among(word, list))
    }

    fn has_phrase(&self, first: &str, second: &str) -> bool {
        self.words.windows(2).any(|pair| pair[0] == first && pair[1] == second)
    }

    /// What stands in brackets, where units usually do.
    fn bracketed(&self) -> Option<&str> {
        let (_, rest) = self.name.rsplit_once(['(', '[', '（'])?;
        Some(rest.split([')', ']', '）']).next()?.trim())
    }

    /// Nanoseconds in the unit of time that it states.
    pub fn time_unit_ns(&self) -> Option<i64> {
        let in_brackets =
            self.bracketed().and_then(|text| words(text).first().and_then(|word| time_unit(word)));
        let is_clear = |word: &&String| word.chars().count() > 1 && !["day", "std"].contains(&word.as_str());
        let last =
            self.words.last().filter(|word| self.words.len() > 1 && ["h", "s"].contains(&word.as_str()));
        let stated = self.words.iter().rev().filter(is_clear).chain(last).find_map(|word| time_unit(word));
        in_brackets.filter(|_| !self.name.contains(':')).or(stated)
    }

    /// The unit of rate that it states. An amount, such as `MB`, counts only beside a word for a rate.
    pub fn rate_unit(&self) -> Option<RateUnit> {
        let is_rate = self.mentions(RATE) || self.has_direction() && !self.mentions(OTHER);
        self.rate_unit.filter(|unit| unit.is_per_second || is_rate)
    }

    pub fn share_unit(&self) -> Option<f64> {
        self.name
            .contains('%')
            .then_some(0.01)
            .or_else(|| self.words.iter().find_map(|word| share_unit(word)))
    }

    fn has_direction(&self) -> bool {
        self.mentions(Role::Downlink.words()) || self.is_upward()
    }

    pub fn is_upward(&self) -> bool {
        self.mentions(Role::Uplink.words())
    }

    /// It names a kind of row.
    pub fn is_a_kind(&self) -> bool {
        self.words.last().is_some_and(|word| is_among(word, KIND))
    }

    /// Its whole name is a unit of time, such as `minute` or `tv_usec`.
    pub fn is_a_part_of_time(&self) -> bool {
        matches!(self.words.strip_prefix(&["tv".to_owned()]).unwrap_or(&self.words), [word] if time_unit(word).is_some())
    }

    /// It has something in the place of a unit of rate.
    pub fn hints_at_a_unit(&self) -> bool {
        self.bracketed().is_some() || self.mentions(NOT_BITS)
    }

    /// Nanoseconds in the unit of a phrase such as `time in ms`.
    pub fn unit_after_time_ns(&self) -> Option<i64> {
        let after = self.words.iter().skip_while(|word| !is_among(word, "time times timestamp timestamps"));
        time_unit(after.skip(1).find(|word| !is_among(word, "is are in"))?)
    }

    pub fn is_offered(&self) -> bool {
        self.mentions(OFFERED)
    }

    /// `latency` is a round trip to most people, and one way to some.
    pub fn is_surely_a_round_trip(&self) -> bool {
        self.mentions("rtt srtt ping roundtrip") || self.has_phrase("round", "trip")
    }

    /// A loss that was measured there and back.
    pub fn is_of_a_ping(&self) -> bool {
        self.mentions("ping pings icmp rtt roundtrip") || self.has_phrase("round", "trip")
    }

    /// A delay that was measured while a test kept the queue full.
    pub fn is_under_load(&self) -> bool {
        self.mentions("loaded load working")
            || self.mentions("download upload") && self.mentions("latency ping rtt")
    }

    /// It is from inside a TCP sender.
    pub fn is_of_a_sender(&self) -> bool {
        self.mentions("cwnd rttvar")
    }

    /// Mbit in one unit, if it counts bytes.
    pub fn amount_mbit(&self) -> Option<f64> {
        self.rate_unit
            .filter(|unit| !unit.is_per_second && self.words.iter().any(|word| word.ends_with("bytes")))
            .map(|unit| unit.mbps)
    }

    pub fn is_received(&self) -> bool {
        self.mentions("received downloaded transferred") || self.mentions(Role::Downlink.words())
    }

    /// It says how long something took.
    pub fn is_a_length(&self) -> bool {
        self.mentions("duration interval elapsed") || self.is_a_part_of_time()
    }

    /// It says that it is a share, where `lost` may be a count.
    pub fn is_a_share(&self) -> bool {
        self.share_unit().is_some() || self.mentions("rate plr")
    }

    /// It measures something that has no role here. A name that says nothing is a satellite's.
    pub fn is_other(&self) -> bool {
        let measures = [OTHER, Role::Delay.words(), Role::RoundTrip.words(), Role::Loss.words()];
        let is_measure =
            measures.iter().any(|list| self.mentions(list)) && !self.mentions(Role::Satellite.words());
        let is_time =
            (self.mentions(Role::Time.words()) || self.mentions(Role::Date.words())) && self.name.len() > 1;
        self.rate_unit().is_none()
            && (self.name.is_empty() || self.name.contains('%') || is_measure || is_time)
    }

    fn delay_role(&self) -> Option<Role> {
        let is_one_way = self.mentions("owd oneway") || self.has_phrase("one", "way") || self.has_direction();
        let in_time = self.time_unit_ns().is_some_and(|unit_ns| unit_ns <= 1_000_000)
            && !self.mentions(Role::Time.words());
        if self.is_surely_a_round_trip() {
            Some(Role::RoundTrip)
        } else if self.mentions(Role::RoundTrip.words()) {
            Some(if is_one_way { Role::Delay } else { Role::RoundTrip })
        } else {
            (self.mentions(Role::Delay.words()) || is_one_way && in_time).then_some(Role::Delay)
        }
    }

    pub fn role(&self) -> Option<Role> {
        let rate = if self.is_upward() { Role::Uplink } else { Role::Downlink };
        let is_satellite_word =
            |word: &String| is_among(word, Role::Satellite.words()) || word == "id" || word == "name";
        if self.rate_unit.is_some_and(|unit| unit.is_per_second) {
            Some(rate)
        } else if self.mentions(Role::Loss.words()) {
            (!self.mentions("db dbm path signal count num total frames seconds")).then_some(Role::Loss)
        } else if let Some(role) = self.delay_role() {
            (!self.mentions(SPREAD) && !self.mentions("timestamp id seq host server")).then_some(role)
        } else if self.mentions(Role::Time.words()) {
            Some(Role::Time)
        } else if self.mentions(Role::Date.words()) {
            Some(Role::Date)
        } else if self.mentions(Role::Satellite.words()) && self.words.iter().all(is_satellite_word) {
            Some(Role::Satellite)
        } else {
            ((self.mentions(RATE) || self.has_direction()) && !self.is_other()).then_some(rate)
        }
    }
}

/// The unit in a name such as `down_kbps`, `Rate (Mbit/s)`, `bits_per_second` or `Throughput [KB]`.
fn rate_unit_in(name: &str) -> Option<RateUnit> {
    let mut tokens: Vec<String> = Vec::new();
    for token in name.split(|c: char| !c.is_alphanumeric()).filter(|token| !token.is_empty()) {
        let is_per_second = ["s", "sec", "second"].contains(&token.to_lowercase().as_str());
        if is_per_second && tokens.last().is_some_and(|last| last.eq_ignore_ascii_case("per")) {
            tokens.pop();
        }
        match tokens.last_mut() {
            Some(last) if is_per_second => *last += "/s",
            _ => tokens.push(token.into()),
        }
    }
    let in_token = |token: &String| {
        let capitals = token
            .char_indices()
            .filter(|&(at, letter)| letter.is_uppercase() && token[..at].ends_with(char::is_lowercase));
        let mut ends = [0].into_iter().chain(capitals.map(|(at, _)| at)).map(|at| &token[at..]);
        // A letter alone, as in `rate B`, is a satellite's name unless it is in brackets.
        let is_unit = |end: &&str| {
            end.len() > 1 || name.contains(&format!("({end})")) || name.contains(&format!("[{end}]"))
        };
        ends.find_map(|end| Some(end).filter(is_unit).and_then(RateUnit::parse))
            .filter(|unit| !unit.is_bare || token.len() == 1)
    };
    let units: Vec<RateUnit> = tokens.iter().filter_map(in_token).collect();
    units.iter().find(|unit| unit.is_per_second).or(units.last()).copied()
}
