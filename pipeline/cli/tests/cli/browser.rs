//! The HTML report in Chromium, opened from disk and driven by keyboard.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::reports::{HOSTILE, two_nights};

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
        browser.post("/goog/cdp/execute", json!({ "cmd": "Emulation.setEmulatedMedia", "params": params }));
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
