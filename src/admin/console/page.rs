//! The console's static files, which are compiled into the binary. They contain no data, so they are served
//! without a login.

use crate::http::Response;

/// The page may load nothing from another origin, run no inline script, and parse no string as markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal)*) => {
        &[$((concat!("/page/", $name), include_str!(concat!("page/", $name))),)*]
    };
}

const FILES: &[(&str, &str)] = files! {
    "index.html" "console.css" "icon.svg" "main.js" "api.js" "polling.js" "s3.js"
    "ui/chart.js" "ui/dialog.js" "ui/dom.js" "ui/format.js" "ui/routes.js" "ui/scroll.js" "ui/widgets.js"
    "uploads/conflicts.js" "uploads/queue.js" "uploads/upload.js"
    "views/object_actions.js" "views/buckets.js" "views/health.js" "views/objects.js" "views/overview.js"
    "views/share.js" "views/storage.js" "views/tenants.js" "views/versions.js"
};

pub fn file(path: &str) -> Option<Response> {
    let path = if path == "/" { "/page/index.html" } else { path };
    let (_, content) = FILES.iter().find(|(known, _)| *known == path)?;
    let content_type = match path.rsplit('.').next()? {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Some(
        Response::ok()
            .header("Content-Security-Policy", CONTENT_SECURITY_POLICY)
            .body(content_type, content.as_bytes().into()),
    )
}
