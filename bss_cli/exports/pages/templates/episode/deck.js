// All files play together, and those that are not wanted are muted, so switching takes no time.
// The deck has the position, and follows whichever file can tell it.

const MOST_DRIFT_SECONDS = 0.25; // a file that is further off than this jumps
const LEAST_DRIFT_SECONDS = 0.008; // one that is further off than this plays faster or slower
const CATCH_UP_RATE = 0.06;

/** Where a file's sound ends. Browsers believe a WAV header, but a seek past the sound ends at once. */
async function realSeconds(src) {
  const probe = element("audio", { src });
  const event = (kind) => new Promise((resolve) => probe.addEventListener(kind, resolve, { once: true }));
  async function reaches(time) {
    probe.currentTime = time;
    await Promise.race([event("seeked"), event("error")]);
    await new Promise((resolve) => setTimeout(resolve, 30));
    return !probe.ended && !probe.error && probe.currentTime > time - 0.1;
  }
  await event("loadedmetadata");
  let [low, high] = [0, probe.duration];
  if (await reaches(Math.max(high - 0.5, 0))) return high;
  while (high - low > 0.25) {
    const half = (low + high) / 2;
    [low, high] = (await reaches(half)) ? [half, high] : [low, half];
  }
  return low;
}

/** A URL at which a browser can seek. From a server without range requests, the file is loaded whole. */
async function seekableUrl(url) {
  if (!location.protocol.startsWith("http")) return url;
  try {
    const response = await fetch(url, { headers: { Range: "bytes=0-0" } });
    return response.status === 200 ? URL.createObjectURL(await response.blob()) : url;
  } catch {
    return url; // the player will report the fault
  }
}

class Deck extends EventTarget {
  time = 0;
  isPlaying = false;
  isOriginal = false;
  #solos = new Set();
  #sample = null; // its track and its end, while one plays

  /** `spares` are URLs of copies within the page, for some of the tracks. */
  constructor(tracks, seconds, spares) {
    super();
    Object.assign(this, { tracks, seconds });
    this.voices = tracks.map((track, k) => this.#voice(track.file, spares[k]));
    one("#episode").append(...this.voices);
    setInterval(() => this.#follow(), 50);
  }

  /** The tracks that are heard alone. With none, the sources and the music are heard. */
  get chosen() {
    return this.#sample ? new Set([this.#sample.track]) : this.#solos;
  }

  play(time = this.time) {
    this.#sample = null;
    this.#start(time);
  }

  /** Play these tracks alone, or all if there are none. */
  playOnly(tracks, time) {
    this.solo(tracks);
    this.play(time);
  }

  /** Play so that this track is heard. Solos stay if they include it. */
  playWith(track, time) {
    this.playOnly(this.#solos.has(track) ? this.#solos : [], time);
  }

  /** Play a stretch of one track. The solos come back afterwards. */
  sample(track, start, end) {
    this.isOriginal = false;
    this.#sample = { track, end };
    this.#start(start);
  }

  pause() {
    this.isPlaying = false;
    this.#sample = null;
    this.voices.forEach((voice) => voice.pause());
    this.route();
  }

  toggle() {
    if (this.isPlaying) this.pause();
    else this.play();
  }

  seek(time) {
    this.time = clamp(time, 0, this.seconds);
    for (const voice of this.voices) this.#place(voice);
    this.route();
    this.dispatchEvent(new Event("seek"));
  }

  /** Mute what is not wanted, after any change of that. */
  route() {
    const { chosen } = this;
    this.tracks.forEach(({ kind }, k) => {
      const isTrack = chosen.size ? chosen.has(k) : kind === "source" || kind === "music";
      this.voices[k].muted = !(this.isOriginal ? kind === "original" : isTrack);
    });
    this.dispatchEvent(new Event("change"));
  }

  solo(tracks) {
    this.#solos = new Set(tracks);
    this.#sample = null;
    this.isOriginal = false;
    this.route();
  }

  #start(time) {
    this.isPlaying = true;
    this.seek(time >= this.seconds ? 0 : time);
  }

  #voice(file, spare) {
    const voice = element("audio", { preload: "metadata", drifts: [] });
    const complain = (fault) => this.dispatchEvent(new CustomEvent("fault", { detail: { file, fault } }));
    voice.addEventListener("error", () => {
      complain("is missing or cannot be played");
      if (spare && voice.src !== spare) voice.src = spare;
    });
    voice.addEventListener("loadedmetadata", async () => {
      voice.end = voice.duration;
      this.#place(voice);
      voice.end = await realSeconds(voice.src);
      if (voice.end < this.seconds - 0.5) complain(`ends at about ${clock(voice.end)}, too early`);
    });
    voice.dataset.file = file;
    seekableUrl(encodeURIComponent(file)).then((url) => (voice.src = url));
    return voice;
  }

  #place(voice) {
    if (voice.error || !voice.readyState) return;
    Object.assign(voice, { currentTime: this.time, playbackRate: 1, drifts: [] });
    if (!this.isPlaying || this.time >= voice.end) voice.pause();
    else voice.play().catch(() => {}); // a quick pause aborts the start, which is no fault
  }

  #follow() {
    if (!this.isPlaying) return;
    const loading = this.voices.some((voice) => !voice.error && !voice.readyState);
    const running = this.voices.filter((voice) => !voice.error && !voice.paused && !voice.ended);
    const lead = running.find((voice) => !voice.muted) ?? running[0];
    if (!lead && !loading) {
      if (this.time > this.seconds - 0.5) this.time = this.seconds;
      this.pause();
    }
    if (!lead || lead.seeking) return;
    this.time = lead.currentTime;
    for (const voice of running) if (!voice.seeking && voice.readyState > 2) this.#keepInStep(voice);
    if (this.time >= (this.#sample?.end ?? Infinity)) this.pause();
    this.dispatchEvent(new Event("time"));
  }

  /** Files start some milliseconds apart, and a jump would only give another such delay. */
  #keepInStep(voice) {
    const drift = voice.currentTime - this.time;
    if (Math.abs(drift) > MOST_DRIFT_SECONDS) return this.#place(voice);
    // Firefox updates each file's time in coarse steps, so one reading says little.
    voice.drifts = [...voice.drifts.slice(-5), drift];
    const mean = voice.drifts.reduce((sum, one) => sum + one) / voice.drifts.length;
    const isCatchingUp = voice.playbackRate !== 1 && Math.sign(drift) === Math.sign(1 - voice.playbackRate);
    if (voice.playbackRate !== 1 && !isCatchingUp) Object.assign(voice, { playbackRate: 1, drifts: [] });
    else if (voice.playbackRate === 1 && voice.drifts.length > 5 && Math.abs(mean) > LEAST_DRIFT_SECONDS) {
      voice.playbackRate = 1 - Math.sign(mean) * CATCH_UP_RATE;
    }
  }
}
