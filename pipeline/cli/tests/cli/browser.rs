//! The HTML report in Chromium, opened from disk and driven by keyboard.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::reports::{HOSTILE, two_nights};
use crate::sandbox::Sandbox;

const ENTER: char = '\u{e007}';
const DOWN: char = '\u{e015}';

/// A WebDriver session.
struct Browser {
    driver: Child,
    port: u16,
    session: String,
}

impl Browser {
    fn start() -> Self {
        let mut driver = Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(driver.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let port = log.find_map(|line| line.split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok());
        let mut browser = Self { driver, port: port.unwrap(), session: "/session".into() };
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --disable-dev-shm-usage";
        let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
        let args: Vec<_> = quiet.split(' ').chain(is_root.then_some("--no-sandbox")).collect();
        let options = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    fn request(&self, method: &str, path: &str, body: &str) -> std::io::Result<Value> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        let (session, length) = (&self.session, body.len());
        write!(
            stream,
            "{method} {session}{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n{body}"
        )?;
        let mut reply = BufReader::new(stream);
        reply.by_ref().lines().map_while(Result::ok).find(String::is_empty);
        Ok(serde_json::Deserializer::from_reader(reply).into_iter().next().transpose()?.unwrap_or_default())
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let value = self.request("POST", path, &body.to_string()).unwrap()["value"].take();
        assert!(value.get("error").is_none(), "{value}");
        value
    }

    fn eval(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    fn open(&self, sandbox: &Sandbox, address: &str) {
        self.post("/url", json!({ "url": "about:blank" }));
        self.post("/url", json!({ "url": format!("file://{}/{address}", sandbox.path("site").display()) }));
    }

    /// Once the search has followed, if it is a link to the search.
    fn click(&self, selector: &str) {
        let script = "const [selector, done] = arguments; addEventListener('hashchange', () => done(), { once: true });
                      document.querySelector(selector).dispatchEvent(new MouseEvent('click', { bubbles: true }))";
        self.post("/execute/async", json!({ "script": script, "args": [selector] }));
    }

    fn devtools(&self, command: &str, parameters: Value) {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
    }

    fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>() }] }),
        );
    }

    /// The text of each visible element that a selector matches, once there is one.
    fn texts(&self, selector: &str) -> Vec<String> {
        self.post("/timeouts", json!({ "implicit": 30_000 }));
        self.post("/element", json!({ "using": "css selector", "value": selector }));
        let visible = format!("[...document.querySelectorAll('{selector}')].filter(e => e.checkVisibility())");
        serde_json::from_value(self.eval(&format!("{visible}.map(e => e.textContent)"))).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // A failure here would only hide the test's own.
        let _ = self.request("DELETE", "", "");
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn the_site_works_by_keyboard_in_light_and_dark() {
    let sandbox = two_nights();
    sandbox.run("report --html site").expect(0);
    let browser = Browser::start();
    let index = format!("file://{}", sandbox.path("site/index.html").display());
    browser.post("/url", json!({ "url": index }));
    assert_eq!(browser.texts("h2")[0], "2 regressions since monday (run 1)");
    assert_eq!(browser.texts("#rows a")[..2], ["breaks", "fades"]);
    assert!(browser.texts("#rows .path")[0].contains(HOSTILE));
    assert_eq!(
        browser.eval("[document.images.length, document.querySelectorAll('.chart rect').length > 4]"),
        json!([0, true])
    );

    let background = |scheme: &str| {
        let params = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        browser.devtools("Emulation.setEmulatedMedia", params);
        browser.eval("getComputedStyle(document.body).backgroundColor")
    };
    assert_ne!(background("light"), background("dark"));

    browser.press("/src ea");
    assert_eq!(browser.texts("#rows a"), ["breaks", "steady", "heals"]);
    browser.press(&format!("{ENTER}{DOWN}"));
    assert_eq!(browser.eval("document.activeElement.textContent"), "steady");
    browser.post("/url", json!({ "url": format!("{index}#verdict=refuted") }));
    browser.post("/refresh", json!({}));
    assert_eq!(browser.texts("#rows a"), ["breaks"]);
    browser.press(&format!("{ENTER}{ENTER}"));
    assert_eq!(browser.texts("article h1"), ["breaks refuted"]);
    assert_eq!(browser.texts("article h2")[..3], ["Counterexample", "Source", "Object"]);
    assert!(browser.texts("mark")[0].contains("return x < 5; /* </pre>]]> */"));
    assert_eq!(browser.post("/se/log", json!({ "type": "browser" })), json!([]));
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn cells_bars_and_old_links_open_their_functions() {
    let sandbox = two_nights();
    sandbox.run("report --html site --run monday").expect(0);
    let browser = Browser::start();
    browser.open(&sandbox, "index.html#text=steady");
    let link = browser.eval("document.querySelector('#rows a').hash").as_str().unwrap().to_owned();
    assert!(link.starts_with("#function=steady&source=monday/"), "{link}");

    sandbox.run("report --html site").expect(0);
    for page in ["index.html", "functions/0.html"] {
        browser.open(&sandbox, &format!("{page}{link}"));
        assert_eq!(browser.texts("article:target h1"), ["steady proved"]);
    }
    browser.open(&sandbox, "index.html#function=leaves");
    assert_eq!(browser.texts("#count"), ["Nothing matches"]);
    browser.open(&sandbox, "index.html#function=breaks");
    assert_eq!(
        browser.texts("article:target .history > span"),
        ["proved in monday (run 1)", "refuted in tuesday (run 2)"]
    );

    browser.open(&sandbox, "index.html");
    browser.click("#matrix a[href*=unsupported]");
    assert_eq!(browser.texts("#rows .name"), ["fades"]);
    browser.click(".chart a[href^='#run=1&verdict=refuted']");
    assert_eq!(browser.texts("#rows .name"), ["heals"]);
    browser.click(".chart a[href^='#run=1&verdict=proved']");
    assert_eq!(browser.texts("#rows .name"), ["fades", "steady", "breaks", "leaves"]);
    browser.press("lea");
    assert_eq!(browser.eval("location.hash"), "#text=lea&verdict=proved&kind=function&run=1");
    assert_eq!(browser.post("/se/log", json!({ "type": "browser" })), json!([]));
}

const WITH_HEADER: &str = "# 1 \"main.c\"
# 1 \"util.h\" 1
static int half(int x) { return x / 2; }
# 2 \"main.c\" 2
int limit = 7;
int scaled(int x) { if (x > 9) x = half(x); return x; }
static int twice(int x) { return 2 * x; }
void *chosen(void) { return twice; }
";

/// The object has another `limit`, and another `half`.
fn site_with_header() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("main.i", WITH_HEADER).object("main.o", &WITH_HEADER.replace("= 7", "= 8").replace("/ 2", "/ 3"));
    sandbox.run("validate main.i main.o --assume loads --cflags=-fwrapv").expect(1);
    sandbox.write("waivers", "refuted scaled -- reported\n").run("report --html site --waivers waivers").expect(0);
    sandbox
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn the_headline_counts_bytes_and_a_page_gives_its_grounds() {
    let (sandbox, browser) = (site_with_header(), Browser::start());
    browser.open(&sandbox, "index.html");
    let bytes = sandbox.query("lockstep.db", "SELECT sum(size) FROM latest").concat();
    assert!(browser.texts(".headline")[0].contains(&format!("% of {bytes} bytes")));
    assert_eq!(browser.eval("document.querySelector('.map [title^=limit]').title"), "limit: 4 bytes, refuted");
    let link = browser.eval("document.querySelector('.map [title^=scaled]').hash");
    browser.open(&sandbox, &format!("index.html{}", link.as_str().unwrap()));
    assert_eq!(
        browser.texts("article:target h2")[1..6],
        ["Source", "Object", "Grounds", "Source of half", "Object code of half"]
    );
    assert_eq!(browser.texts("h2 + .path"), ["main.c", "util.h"]);
    assert_eq!(browser.texts(".alert"), ["Waived: reported"]);
    let page = browser.texts("article:target").concat();
    for part in ["util.h:1", "  b.", "-fwrapv", "undefined behaviour; loads"] {
        assert!(page.contains(part), "{part} in {page}");
    }
    browser.open(&sandbox, "index.html#function=chosen");
    assert_eq!(browser.texts("article:target .leans a"), ["twice"]);
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn an_unknown_function_shows_what_is_open_and_the_next_step() {
    let (sandbox, browser) = (Sandbox::new(), Browser::start());
    sandbox.write("a.i", "unsigned long f(unsigned long a, unsigned long b) { return b ? a / b * b + a % b + (a | b) * (a & b) + (a & ~b) * (~a & b) : 0; }");
    sandbox.object("a.o", "unsigned long f(unsigned long a, unsigned long b) { return b ? a + a * b : 0; }");
    sandbox.run("validate . --timeout 0.2").expect(0).prints("unknown: f");
    sandbox.run("report --html site").expect(0);
    browser.open(&sandbox, "index.html#function=f");
    assert_eq!(browser.texts(".next dt"), ["Proved", "Open", "Next step", "To waive it"]);
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn nothing_is_lost_on_a_phone_or_on_paper() {
    let (sandbox, browser) = (two_nights(), Browser::start());
    sandbox.run("report --html site").expect(0);
    let screen = |width: u32| json!({ "width": width, "height": 700, "deviceScaleFactor": 1, "mobile": false });
    let overflows = |selector: &str| {
        let is_cut =
            "e.scrollWidth > e.clientWidth + 1 || e.matches('pre, div') && e.scrollHeight > e.clientHeight + 1";
        browser.eval(&format!("[...document.querySelectorAll('{selector}')].filter(e => {is_cut}).length"))
    };
    for (address, landmark) in [("index.html", "#rows a"), ("index.html#function=breaks", "article:target")] {
        browser.open(&sandbox, address);
        browser.texts(landmark);
        browser.devtools("Emulation.setEmulatedMedia", json!({ "media": "screen" }));
        browser.devtools("Emulation.setDeviceMetricsOverride", screen(360));
        assert_eq!(overflows("html"), 0, "{address}");
        browser.devtools("Emulation.setEmulatedMedia", json!({ "media": "print" }));
        browser.devtools("Emulation.setDeviceMetricsOverride", screen(700));
        browser.eval("dispatchEvent(new Event('beforeprint'))");
        assert_eq!(overflows("html, pre, .scroll"), 0, "{address}");
        assert_eq!(browser.eval("document.querySelectorAll('details:not([open])').length"), 0);
    }
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn the_search_is_quick_with_100000_functions() {
    let (sandbox, browser) = (Sandbox::new(), Browser::start());
    sandbox.pair("one", "int f(void) { return 1; }").run("validate .").expect(0);
    let copies = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 99999)
        INSERT INTO outcomes (file, position, function, kind, isa, defined_in, line, verdict, reason, microseconds, cached, size)
        SELECT file, i, 'f' || i, kind, isa, defined_in, i, verdict, reason, i, 0, 4 + i % 90 FROM n, outcomes";
    sandbox.query("lockstep.db", copies);
    sandbox.run("report --html site").expect(0);
    assert!(sandbox.read("site/index.html").len() < 200_000);
    browser.open(&sandbox, "index.html");
    assert_eq!(browser.texts("#count"), ["1–50 of 100000"]);
    let typing = "(() => { const start = performance.now(); search.value = 'f99999';
                  search.dispatchEvent(new Event('input', { bubbles: true })); return performance.now() - start })()";
    assert!(browser.eval(typing).as_f64().unwrap() < 2000.0);
    browser.press(&format!("/{ENTER}{ENTER}"));
    assert_eq!(browser.texts("article:target h1"), ["f99999 proved"]);
}
