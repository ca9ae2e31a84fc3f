use crate::common::{Dir, SMALL, dot, number};

#[test]
fn synthetic_sets_have_the_rho2_asked_for_and_inspect_measures_it() {
    let dir = Dir::new();
    for (features, rest, asked) in [
        (100, "", 0.01),
        (100, "", 0.03),
        (40, ",task=regression", 0.9),
        (300, ",nonzeros=12", 0.01),
        (300, ",nonzeros=12", 0.5),
    ] {
        dir.run(&format!("generate --data synthetic:rows=1500,features={features},rho2={asked}{rest} --out set.svm"));
        let rows = dir.rows("set.svm", features);
        let x = nalgebra::DMatrix::from_fn(1500, features, |row, column| {
            rows[row].1[column] / dot(&rows[row].1, &rows[row].1).sqrt()
        });
        let expected = (x.transpose() * &x / 1500.0).symmetric_eigenvalues().max();
        assert!((expected / asked - 1.0).abs() < 0.05, "{expected} for {asked}");
        assert!((number(&dir.json("inspect --data set.svm"), "rho2") - expected).abs() < 1e-9);
    }
    dir.refuses("inspect --data synthetic:rows=1000,features=50,rho2=0.01", &["impossible", "1/50"]);
}

#[test]
fn inspect_gives_theorem_1_and_the_regime() {
    let dir = Dir::new();
    // Eight orthogonal unit rows, so ρ² = 1/8: the regimes change at 2 and at 8 nodes.
    dir.write("axes.svm", (0..8000).map(|row| format!("{} {}:1\n", row % 3 % 2, row % 8 + 1)).collect::<String>());
    let theory = |flags: &str| {
        dir.json(&format!("inspect --data axes.svm --loss hinge --l2 0.01 --topology {flags}"))["theory"].clone()
    };
    let (found, t) = (theory("ring:6 --rounds 10000"), 1e4f64);
    let expected = (1.0 / 6.0 + 100.0 * 0.75f64.sqrt() * t.ln() / (1.0 - (2.0f64 / 3.0).sqrt())) / 0.01 * t.ln() / t;
    assert!(
        (number(&found, "bound") / expected - 1.0).abs() < 1e-9
            && found["conditions_hold"] == true
            && found["regime"] == "neutral"
    );
    let found = theory("ring:9 --rounds 20");
    assert!(found["regime"] == "penalty" && found["unmet"].to_string().contains("equation 6"));
    assert_eq!(theory("ring:1")["regime"], "gain");
    assert!(dir.run("inspect --data axes.svm").contains("upper bound"));
}

#[test]
fn a_sweep_averages_its_simulations_and_resumes() {
    let dir = Dir::new();
    dir.write("grid.toml", "seeds = 2\ndata = 'synthetic:rows=240,features=12'\nrho2 = [0.3, 0.6]\ntopology = 'regular:8,3'\nloss = 'squared'\nstep = ['auto', 50]\nrounds = 200");
    let summary = dir.json("sweep grid.toml --out out");
    assert!(summary["runs"] == 8 && summary["resumed"] == 0 && summary["diverged"] == 4);
    let gap = |seed: u64| {
        number(
            &dir.json(&format!(
                "simulate --topology regular:8,3 --data {SMALL} --loss squared --rounds 200 --seed {seed}"
            )),
            "gap",
        )
    };
    let (rows, [a, b]) = (dir.read_csv("out/results.csv"), [0, 1].map(gap));
    let figure = |key: &str| rows[0][key].parse::<f64>().unwrap();
    assert!(rows.len() == 4 && rows[0]["rho2"] == "0.3" && rows[1]["diverged"] == "2");
    assert!(
        (figure("gap_mean") - (a + b) / 2.0).abs() < 1e-12
            && (figure("gap_sd") - (a - b).abs() / 2f64.sqrt()).abs() < 1e-12
    );

    let kept: Vec<_> = std::fs::read_dir(dir.path("out/runs")).unwrap().map(|entry| entry.unwrap().path()).collect();
    std::fs::remove_file(&kept[0]).unwrap();
    std::fs::write(&kept[1], "{").unwrap();
    assert_eq!(dir.json("sweep grid.toml --out out")["resumed"], 6);
    assert_eq!(dir.json("sweep grid.toml --out out --data synthetic:rows=250,features=12")["resumed"], 0);

    dir.write("grid.toml", format!("data = '{SMALL}'\ntopology = 'ring:4'\n[[case]]\nschedul = 'always'"));
    dir.refuses("sweep grid.toml", &["line 4", "did you mean `schedule`"]);
}

#[test]
fn a_sweep_in_three_parts_gives_the_plain_table() {
    let dir = Dir::new();
    let data = "data = ['synthetic:rows=200,features=8', 'synthetic:rows=300,features=5']";
    dir.write("grid.toml", format!("{data}\ntopology = ['ring:4', 'ring:6']\nrounds = 50\nseeds = 2"));
    let part = |number| dir.json(&format!("sweep grid.toml --out parts --part {number}/3"));
    let parts = std::thread::scope(|scope| {
        [1, 2, 3].map(|number| scope.spawn(move || part(number))).map(|run| run.join().unwrap())
    });
    assert_eq!(
        parts.map(|part| [number(&part, "runs"), number(&part, "resumed")]),
        [[3.0, 0.0], [3.0, 0.0], [2.0, 0.0]]
    );
    assert!(!dir.path("parts/results.csv").exists());
    assert_eq!(dir.json("sweep grid.toml --out parts")["resumed"], 8);
    dir.run("sweep grid.toml --out plain");
    let [gathered, plain] = ["parts", "plain"].map(|out| {
        let mut rows = dir.read_csv(&format!("{out}/results.csv"));
        rows.iter_mut().for_each(|row| row.retain(|key, _| !key.contains("seconds")));
        rows
    });
    assert_eq!(gathered, plain);
    for (part, cause) in [("0/3", "counted from 1"), ("4/3", "no part 4 of 3"), ("2", "I/N")] {
        dir.refuses(&format!("sweep grid.toml --part {part}"), &[cause]);
    }
}

#[test]
fn a_wide_models_page_shows_its_largest_weights() {
    let dir = Dir::new();
    let (_, model) =
        dir.train("cluster --topology path:2 --data synthetic:rows=300,features=2000,nonzeros=30 --rounds 400");
    let weights = crate::common::weights(&model);
    let written = dir.read_csv("last/coefficients.csv");
    assert_eq!(Vec::from_iter(written.iter().map(|row| row["estimate"].parse::<f64>().unwrap())), weights);
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| weights[b].abs().total_cmp(&weights[a].abs()));
    let page = dir.read("last/report.html");
    let is_shown = |&place: &usize| page.contains(&format!(">{}<", written[place]["term"]));
    assert!(order[..30].iter().all(is_shown) && !order[30..].iter().any(is_shown) && page.contains("30 of 2000 terms"));
    dir.run("report last");
    assert_eq!(dir.read("last/report.html"), page);
}

#[test]
fn users_text_stays_text_in_html_svg_and_csv() {
    let dir = Dir::new();
    dir.write("g.toml", "edges = [['<script>', 'c'], ['=1+1', 'c']]");
    for name in ["<script>.csv", "=1+1.csv"] {
        dir.write(name, "x,<script>\n1,=1+1\n2,<script>\n0,=1+1\n3,<script>\n");
    }
    dir.write("grid.toml", "title = '<script>'\nworkers = true\ndata = ['<script>.csv', '=1+1.csv']\ntopology = 'g.toml'\nalgorithm = 'gd-sec'\n[[case]]\nname = '<script>'");
    dir.run("sweep grid.toml --out sweep");
    dir.run("simulate --topology g.toml --data <script>.csv --algorithm lag-wk --out run");
    std::fs::remove_file(dir.path("run/report.html")).unwrap();
    dir.run("report run");
    for folder in ["sweep", "run"] {
        let page = dir.read(&format!("{folder}/report.html"));
        assert!(
            page.contains("&lt;script&gt;")
                && !page.contains("<script")
                && !page.contains("src=")
                && !page.contains("href=")
        );
        let mut named = 0;
        for plot in std::fs::read_dir(dir.path(&format!("{folder}/plots"))).unwrap() {
            let text = std::fs::read_to_string(plot.unwrap().path()).unwrap();
            let svg = roxmltree::Document::parse(&text).unwrap();
            assert!(svg.descendants().all(|element| element.tag_name().name() != "script"));
            named += svg
                .descendants()
                .filter(|element| element.is_text() && element.text().unwrap().contains("<script>"))
                .count();
        }
        assert!(named > 0);
    }
    assert_eq!(dir.read_csv("sweep/results.csv")[1]["data"], "'=1+1.csv");
    assert!(dir.run("predict --model run --data =1+1.csv").contains("\n'=1+1,"));
}

#[test]
fn the_page_compares_columns_by_their_deviations_and_leads_with_what_is_in_doubt() {
    let dir = Dir::new();
    dir.run("simulate --topology ring:8 --data @/examples/data/breast-cancer.csv --rounds 500 --out graph");
    let page = dir.read("graph/report.html");
    assert!(page.find("<h2>Convergence").unwrap() < page.find("<h2>Model").unwrap());
    assert!(page.contains("one standard deviation") && page.contains("has 170 rows") && !page.contains('`'));
    let table = page.split(">odds ratio</th>").nth(1).unwrap().split("</table>").next().unwrap();
    let ratios = table.split("</td></tr>").filter_map(|row| row.rsplit('>').next()?.parse::<f64>().ok());
    assert_eq!(
        ratios.filter(|ratio| (0.01..100.0).contains(ratio)).count(),
        29,
        "all that are listed but the intercept"
    );

    let clinic = "--data @/tests/fixtures/clinic/clinic.csv --label event --columns age,ward";
    let text = dir.run(&format!("simulate --topology ring:3 --algorithm newton --l2 0 {clinic} --out tree"));
    let page = dir.read("tree/report.html");
    assert!(page.find("<h2>Model").unwrap() < page.find("<h2>Convergence").unwrap());
    assert!(page.contains("<th>reference</th><td><code>ward=east</code>"));
    assert!(!text.contains("0.000%") && !page.contains("0.000%"));
}

#[test]
fn a_resumed_sweep_tells_a_directed_graph_from_its_links() {
    let dir = Dir::new();
    let objective = |topology: &str, out: &str| {
        dir.write(
            "sweep.toml",
            format!("algorithm = 'push-sum'\nrounds = 20\ndata = '{SMALL}'\ntopology = '{topology}'"),
        );
        dir.run(&format!("sweep sweep.toml --out {out}"));
        dir.read_csv(&format!("{out}/results.csv"))[0]["objective_mean"].clone()
    };
    let undirected = objective("ring:8", "shared");
    assert_eq!(objective("directed-ring:8", "shared"), objective("directed-ring:8", "alone"));
    assert_ne!(objective("directed-ring:8", "shared"), undirected);
}
