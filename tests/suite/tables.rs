use crate::common::{Dir, assert_close, number, ridge, weights};

const CLEAN: &str = "\
size,city,weight,sold
1.5,Málaga,1200.25,yes
2.25,Oslo,980.5,no
?,Oslo,1010,no
0.75,Pune,1500.75,yes
-3.5,Málaga,875.5,no
1.25,,1320,yes
";
const TRAIN: &str = "simulate --topology path:2 --split contiguous --rounds 60";

#[test]
fn saved_forms_give_the_clean_files_model() {
    let dir = Dir::new();
    dir.write("clean.csv", CLEAN);
    let (summary, expected) = dir.train(&format!("{TRAIN} --data clean.csv"));
    assert!(
        summary["imputed"] == 2
            && summary["features"] == 5
            && summary["notes"][0].as_str().unwrap().contains("last column, `sold`")
    );
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let each_line = |change: &dyn Fn(usize, &str) -> String| {
        CLEAN.lines().enumerate().map(|(n, line)| change(n, line) + "\n").collect::<String>().into_bytes()
    };
    let forms: [(&str, Vec<u8>); 21] = [
        ("other Unicode forms", CLEAN.replacen('á', "a\u{301}", 1).replacen("yes", "ｙｅｓ", 1).into()),
        (
            "asides",
            format!("{}Total,,6887,\n", CLEAN.replace("0.75,Pune", "size,city,weight,sold\n# 1,Oslo,2,no\n0.75,Pune"))
                .into(),
        ),
        ("byte-order mark", format!("\u{feff}{CLEAN}").into()),
        ("UTF-16", format!("\u{feff}{}", CLEAN.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16 without a mark", CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("Windows-1252", CLEAN.chars().map(|c| c as u8).collect()),
        ("CRLF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("semicolons and decimal commas", european.clone().into()),
        ("grouped digits", european.replace("1200,", "1.200,").replace("1320", "1 320").into()),
        ("Excel's hint", format!("sep=;\n{european}").into()),
        ("title", format!("Sales, by city\n\n{CLEAN}").into()),
        ("padded title and blank rows", format!("Sales,,,\n,,,\n{},,,\n", CLEAN.replace("no\n", "no\n\n")).into()),
        ("spaces", CLEAN.replace(',', " , ").into()),
        ("quotes", each_line(&|_, line| format!("\"{}\"", line.replace(',', "\",\"")))),
        ("trailing delimiter", CLEAN.replace('\n', ",\n").into()),
        ("row numbers", each_line(&|n, line| if n == 0 { format!(",{line}") } else { format!("{n},{line}") })),
        ("no header", CLEAN.split_once('\n').unwrap().1.into()),
        ("letter case", CLEAN.replacen("Oslo", "OSLO", 1).replacen("yes", "Yes", 1).into()),
        ("other marks of absence", CLEAN.replace('?', "NA").replace(",,", ",n/a,").into()),
        ("a true minus sign", CLEAN.replace('-', "−").into()),
    ];
    for (name, form) in forms {
        dir.write("form.csv", form);
        let model = dir.model(&format!("{TRAIN} --data form.csv"));
        assert_eq!((&model["weights"], &model["intercept"]), (&expected["weights"], &expected["intercept"]), "{name}");
    }
}

#[test]
fn what_is_wrong_or_unclear_is_named_with_its_line() {
    let dir = Dir::new();
    for (text, words) in [
        (CLEAN.replace("980.5", "heavy"), &["line 3", "`heavy`", "`weight`", "--missing", "--categorical"][..]),
        (CLEAN.replace("980.5", "inf"), &["line 3", "`inf`"]),
        (CLEAN.replace("Pune,", ""), &["line 5 has 3 cell(s)"]),
        (CLEAN.replace("Pune", "\"Pune"), &["line 5", "quote"]),
        (CLEAN.replace("1010,no", "1010,"), &["line 4", "label"]),
        (CLEAN.replace("weight", "Size"), &["two columns are named"]),
        (CLEAN.replace(',', ";").replace("2.25", "2,25"), &["line 3", "--decimal"]),
        ("a;y\n1,234;1\n2,500;0\n".into(), &["line 2", "thousands", "--decimal"]),
        ("price,y\n$1,1\n$2.50,0\n".into(), &["line 2", "`$1` is not a plain number"]),
        ("1,oops,0\n2,3,1\n4,5,0\n".into(), &["line 1", "`oops`", "--header"]),
        ("\n\n".into(), &["no rows"]),
        ("x,y\n-,0\n1.5,1\n-,1\n2.5,0\n-,0\n".into(), &["line 2", "`-` is not a plain number"]),
        ("x,y\n61 kg,0\n72 kg,1\n".into(), &["line 2", "`61 kg`"]),
        ("2019,2020,2021\n0.1,0.2,0.3\n0.4,0.1,0.2\n".into(), &["line 1", "--header"]),
        (format!("colour,2020,class\n{}", "r,0.1,a\ng,0.2,b\n".repeat(4)), &["line 1", "--header"]),
        ("c,x,y\n\"big,1,0\nB,2,1\n\"big,3,1\nA,4,0\n".into(), &["line 2", "quote"]),
    ] {
        dir.write("bad.csv", &text);
        dir.refuses(&format!("{TRAIN} --data bad.csv"), &[&["bad.csv"], words].concat());
    }
    dir.write("bad.csv", [CLEAN.as_bytes(), b"1,\xff,2,no\n"].concat());
    dir.refuses(&format!("{TRAIN} --data bad.csv"), &["line 8", "not UTF-8"]);
    dir.write("bad.csv", CLEAN.replacen("yes", "yes.", 1));
    dir.refuses(&format!("{TRAIN} --data bad.csv"), &["`yes.`", "full stop"]);
    dir.write("bad.csv", CLEAN.replace("980.5", "heavy"));
    assert_eq!(dir.json(&format!("{TRAIN} --data bad.csv --missing heavy"))["imputed"], 3);
    assert_eq!(dir.json(&format!("{TRAIN} --data bad.csv --ignore weight"))["features"], 4);
    dir.refuses(&format!("{TRAIN} --data bad.csv --label solt"), &["did you mean `sold`"]);
}

#[test]
fn sites_with_columns_in_any_order_and_missing_categories_train_the_pooled_model() {
    let dir = Dir::new();
    dir.write("sites/0.csv", "x,kind,y\n1,a,2.5\n3,b,1\n?,a,4\n");
    dir.write("sites/1.tsv", "Y\tKIND\tX\tid\n0.5\tc\t6\t1\n-1\tb\t2\t2\n");
    let job = "simulate --topology path:2 --data sites --label y --algorithm accelerated --l2 0.1 --tolerance 1e-12 --penalize-intercept";
    dir.refuses(job, &["node 1", "`id`", "node 0", "--ignore"]);
    let model = dir.model(&format!("{job} --ignore id"));
    // x has the mean 3, which fills the gap, and then the variance 14/5.
    let deviation = 2.8f64.sqrt();
    let row = |y: f64, x: f64, kind: usize| {
        (y, [(x - 3.0) / deviation].into_iter().chain((0..3).map(|k| f64::from(k == kind))).chain([1.0]).collect())
    };
    let w = ridge(&[row(2.5, 1.0, 0), row(1.0, 3.0, 1), row(4.0, 3.0, 0), row(0.5, 6.0, 2), row(-1.0, 2.0, 1)], 0.1);
    let found = [weights(&model), vec![number(&model, "intercept")]].concat();
    assert_close(&found, &[w[0] / deviation, w[1], w[2], w[3], w[4] - 3.0 * w[0] / deviation], 1e-9, "pooled");

    dir.write("new.csv", "kind,x\nc,3\nnever seen,?\n");
    let predicted: Vec<f64> =
        dir.run("predict --model last --data new.csv").lines().skip(1).map(|line| line.parse().unwrap()).collect();
    assert_close(&predicted, &[w[3] + w[4], w[4]], 1e-9, "predictions");
}

#[test]
fn predictions_use_the_users_labels_and_never_score_zero_in_silence() {
    let dir = Dir::new();
    dir.write("clean.csv", CLEAN);
    dir.run("simulate --topology path:2 --data clean.csv --out run");
    let labels = |data: &str| {
        dir.run(&format!("predict --model run --data {data}"))
            .lines()
            .map(|line| line.split(',').next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let expected = ["prediction", "yes", "no", "no", "yes", "no", "yes"];
    assert_eq!(labels("clean.csv"), expected);
    dir.write("bare.csv", CLEAN.split_once('\n').unwrap().1.replace(",yes", "").replace(",no", ""));
    assert_eq!(labels("bare.csv"), expected);

    dir.write("dotted.csv", CLEAN.replace("yes\n", "yes.\n").replace("no\n", "no.\n"));
    let metrics = dir.json("predict --model run --data dotted.csv");
    assert!(metrics["accuracy"] == 1.0 && metrics["auc"] == 1.0 && metrics["notes"].to_string().contains("full stop"));
    dir.write("other.csv", CLEAN.replace("yes", "1").replace("no", "0"));
    dir.refuses("predict --model run --data other.csv", &["`no`, `yes`", "--no-labels"]);
    assert_eq!(labels("other.csv --no-labels"), expected);
    dir.refuses("predict --model run --data clean.csv --out clean.csv", &["overwrite"]);
}

#[test]
fn the_model_settles_what_a_small_file_leaves_open() {
    let dir = Dir::new();
    dir.write("words.csv", "red,S,a\nblue,M,b\nred,M,a\nblue,S,b\n");
    dir.write("new.csv", "red,S\nblue,M\n");
    dir.run("simulate --topology path:2 --data words.csv --out words");
    assert_eq!(dir.json("predict --model words --data new.csv")["rows"], 2);

    dir.write("first.csv", "y,a,b\n1,2,1\n0,1,3\n1,3,2\n0,0,5\n");
    dir.run("simulate --topology path:2 --data first.csv --label y --out first");
    let predict = |text: &str| {
        dir.write("new.csv", text);
        dir.run("predict --model first --data new.csv")
    };
    assert_eq!(predict("1,0.5,\n0,0.5,\n"), predict("1,0.5,?\n0,0.5,?\n"));
}

#[test]
fn a_comma_in_a_text_column_says_nothing_about_the_numbers() {
    let dir = Dir::new();
    dir.write("coded.csv", "v,x,y\n\"1,2\",1.500,0\nb,2.250,1\nc,3.750,1\n");
    assert_eq!(
        dir.model("simulate --topology path:2 --data coded.csv --ignore v")["input"]["table"]["columns"][0]["number"]["fill"],
        2.5
    );
}

#[test]
fn shards_of_a_table_read_back_as_the_rows_they_were() {
    let dir = Dir::new();
    dir.write(
        "odd.csv",
        CLEAN.replace("Pune", "=1+1").replace("Oslo", "\"a;b, \"\"c\"\"\"").replace(',', ";").replace('.', ","),
    );
    for flags in ["", "--decimal comma --delimiter semicolon"] {
        dir.run(&format!("split --topology path:2 --split contiguous --data odd.csv --out shards {flags}"));
        assert!(dir.read("shards/1.csv").contains("'=1+1"));
        assert_eq!(
            dir.model(&format!("{TRAIN} --data shards {flags}")),
            dir.model(&format!("{TRAIN} --data odd.csv {flags}"))
        );
    }
}
