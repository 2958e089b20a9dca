#include "report/html.h"

#include <math.h>
#include <string.h>

const char html_style[] =
    "@page{margin:14mm}"
    "*{box-sizing:border-box;print-color-adjust:exact;-webkit-print-color-adjust:exact}"
    "body{margin:0 auto;padding:32px 24px;max-width:1008px;color:#1c2733;background:#fff;"
    "font:14px/1.45 system-ui,'Segoe UI',Roboto,Helvetica,Arial,sans-serif;"
    "font-variant-numeric:tabular-nums}\n"
    "header{border-bottom:3px solid #1f5f99;padding-bottom:12px}"
    "h1{font-size:28px;margin:0}header p{margin:2px 0}.period{font-size:17px}"
    "h2{font-size:18px;margin:30px 0 4px;break-after:avoid}"
    ".note,footer,dt,dd small,.legend{color:#566372}"
    ".note{margin:6px 0;font-size:13px}.none{color:#6b7683;font-style:italic;font-weight:400}\n"
    "dl{display:grid;grid-template-columns:repeat(auto-fit,minmax(140px,1fr));gap:10px;"
    "margin:18px 0}dl div{background:#f1f5f9;border-radius:6px;padding:10px 12px}"
    "dd{margin:0;font-size:22px;font-weight:600}"
    "dd small{display:block;font-size:12px;font-weight:400}\n"
    "figure{margin:0 0 10px;break-inside:avoid}svg{display:block;width:100%}"
    "svg text{font-size:12px;fill:#566372}.grid{stroke:#dde3ea;fill:none}"
    ".base{stroke:#8894a1;fill:none;vector-effect:non-scaling-stroke}"
    ".blue{fill:#1f5f99}.sky{fill:#79b8e0}.amber{fill:#eeb041}.red{fill:#b3261e}"
    ".partial{fill:#edeff2}.missing{fill:url(#hatch)}.hover{fill:transparent}"
    ".hover:hover{fill:#1c273314}\n"
    ".legend{display:flex;flex-wrap:wrap;gap:2px 16px;font-size:13px;margin:4px 0}"
    ".legend svg{display:inline;width:12px;height:12px;margin-right:5px;vertical-align:-1px}\n"
    ".scroll{overflow-x:auto}table{width:100%;border-collapse:collapse;font-size:13px}"
    "th,td{padding:4px 7px;text-align:right;border-bottom:1px solid #dde3ea}"
    "td{white-space:nowrap}tr{break-inside:avoid}"
    "thead th{vertical-align:bottom;color:#566372;font-weight:600;border-color:#8894a1}"
    ".text{text-align:left}td.name{text-align:left;white-space:normal;overflow-wrap:anywhere;"
    "min-width:6.5em}.total td{font-weight:600;border-top:1px solid #8894a1;border-bottom:0}"
    ".bad{color:#b3261e;font-weight:600}\n"
    ".strips{table-layout:fixed}.strips td:first-child,.strips th:first-child{width:20%}"
    ".strips th{padding-bottom:0;font-weight:400}.strips td{border:0}"
    ".strips small{display:block;color:#566372}\n"
    "footer{margin-top:30px;padding-top:8px;border-top:1px solid #dde3ea;font-size:12px;"
    "break-inside:avoid}"
    "@media print{body{padding:0;max-width:none;font-size:12px}table{font-size:10.5px}"
    "th,td{padding:3px 5px}.scroll{overflow:visible}dl{grid-template-columns:repeat(6,1fr);gap:6px}"
    "#usage{font-size:9.5px}#usage th,#usage td{padding:3px 4px}"
    "dl div{padding:8px}dd{font-size:15px}dd small,.note,.legend,footer{font-size:10.5px}"
    "h2{font-size:15px;margin-top:20px}h2+.note{break-after:avoid}svg text{font-size:14px}}";

void html_text(FILE *out, const char *text)
{
    for (; *text != '\0'; text++) {
        if (strchr("<>&\"'", *text) != NULL)
            fprintf(out, "&#%d;", *text);
        else
            fputc((unsigned char)*text < ' ' ? ' ' : *text, out);
    }
}

void html_number(FILE *out, double value, int places)
{
    char text[400];

    if (!isfinite(value)) {
        fputs(HTML_NO_DATA, out);
        return;
    }
    snprintf(text, sizeof text, "%s%.*f", value < 0 ? "-" : "", places, fabs(value));

    size_t whole = strcspn(text, ".");

    /* A narrow space, since a comma is the decimal mark in much of the world. */
    for (size_t i = 0; text[i] != '\0'; i++) {
        if (i > 0 && i < whole && (whole - i) % 3 == 0 && text[i - 1] != '-')
            fputs("\u202F", out);
        fputc(text[i], out);
    }
}

void html_duration(FILE *out, double seconds)
{
    long long minutes = llround(seconds / 60);

    if (seconds < 119.5)
        fprintf(out, "%.0f s", fmax(seconds, 0));
    else if (minutes < 60)
        fprintf(out, "%lld min", minutes);
    else if (minutes < 2880)
        fprintf(out, "%lld h %02lld min", minutes / 60, minutes % 60);
    else
        fprintf(out, "%lld d %lld h", minutes / 1440, minutes / 60 % 24);
}
