//! Formulas, Cox's model and clusters. The figures are R's, from `glm`, `glm.nb`, `coxph` and `sandwich`.

use crate::common::{Dir, assert_close, assert_says, number};
use crate::regression::Regression;

/// `input` is a path in ../shared/data, and then any flags.
fn fit(command: &str, input: &str) -> Regression {
    Regression::by(Dir::new(), &format!("{command} --data @/../shared/data/{input}"))
}

const ON_SITES: [&str; 3] = ["simulate", "cluster", "cluster --secure"];

#[test]
#[ignore = "needs ../shared/data"]
fn interactions_transformations_and_site_effects_are_rs() {
    for command in ON_SITES {
        let fit =
            fit(command, "sites/cnsim --formula DIS_DIAB~GENDER*PM_BMI_CONTINUOUS+log(LAB_TSC)+I(LAB_HDL^2)+site");
        fit.has_rows(7484).has_fit("deviance", "1036.67884");
        fit.has("log(LAB_TSC)", "-0.782533271").has_error("log(LAB_TSC)", "0.505939852");
        fit.has("GENDER:PM_BMI_CONTINUOUS", "-0.00808875656").has_error("GENDER:PM_BMI_CONTINUOUS", "0.0445495322");
        fit.has("site=CNSIM3", "0.116125625").has_error("site=CNSIM3", "0.250988594");
        let test = &fit.summary["fit"]["wald_tests"][0];
        assert_eq!((&test["term"], &test["df"]), (&"site".into(), &2.into()));
        assert_close(&[number(test, "chi_square")], &[1.22862345], 1e-6, "Wald's χ²");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn follow_up_at_three_sites_is_fitted_by_cox_and_by_clustered_poisson() {
    for command in ON_SITES {
        let cox = fit(command, "sites/follow-up --formula Surv(starttime,endtime,cens)~age.60+female");
        cox.has_fit("events", "1304").has_fit("log_likelihood", "-7927.26046").notes(&["stratum"]);
        cox.has_fit("null_log_likelihood", "-8185.30434");
        cox.has("age.60", "0.0415824184").has_error("age.60", "0.00202094792");
        cox.has("female", "-0.625729354").has_error("female", "0.0564036612");
        fit(
            command,
            "sites/follow-up --formula cens~age.60+female+offset(log(survtime)) --family poisson --cluster id",
        )
        .has("female", "-0.73322793")
        .has_error("female", "0.073092279");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn the_models_that_rs_data_sets_are_known_for_are_rs() {
    let lung = "fits/lung.csv --formula Surv(time,status)~age+sex";
    let one_node = fit("simulate", lung);
    one_node.has("age", "0.0170453318").has_error("age", "0.00922327348");
    one_node.has("sex", "-0.513218517").has_error("sex", "0.167457962");
    for strata in ["+strata(inst)", " --split by:inst"] {
        let stratified = fit("simulate", &format!("{lung}{strata}"));
        stratified.has("age", "0.0192048983").has_error("age", "0.00987322481");
        stratified.has("sex", "-0.492351519").has_error("sex", "0.181563429");
    }
    for command in ["simulate", "cluster --topology ring:3", "cluster --topology ring:3 --secure"] {
        let clustered = fit(command, "fits/clustered.csv --formula y~trt --cluster pid");
        clustered.has("trt", "-0.206273333").has_error("trt", "0.232269781");
        let esoph = fit(command, "fits/esoph.csv --formula cbind(ncases,ncontrols)~alcgp");
        esoph.has_fit("deviance", "221.455941").has("alcgp=120+", "3.30416158").has_error("alcgp=120+", "0.323651355");
        let quine = |loss: &str| fit(command, &format!("fits/quine.csv --formula Days~Eth+Sex --loss {loss}"));
        let negative_binomial = quine("negative-binomial");
        negative_binomial.has_fit("theta", "1.17140971").has("Eth=N", "-0.573810599").has_error("Eth=N", "0.158838172");
        let quasi = quine("quasi-poisson");
        quasi.has_fit("dispersion", "14.7914045").has("Eth=N", "-0.556449037").has_error("Eth=N", "0.160830054");
    }
}

/// 240 rows of three hospitals, in which `exact` is 1 + 2·ln(age) − 3·[ward is west] + 0.01·age·[ward is west].
fn patients() -> Dir {
    let row = |row: u32| {
        let age = f64::from(20 + row * 37 % 61);
        let ward = ["east", "north", "west"][(row * row / 7 % 3) as usize];
        let exact = 1.0 + 2.0 * age.ln() + if ward == "west" { 0.01 * age - 3.0 } else { 0.0 };
        let (event, time) = (u32::from(row * 13 % 7 < 3), 1 + row * 29 % 47);
        format!("{},{row},{age},{ward},{exact},{time},{event}\n", ["bergen", "lund", "oslo"][(row % 3) as usize])
    };
    let dir = Dir::new();
    dir.write("all.csv", format!("hospital,id,age,ward,exact,time,event\n{}", (0..240).map(row).collect::<String>()));
    dir
}

const BY_HOSPITAL: &str = "simulate --data all.csv --split by:hospital";

#[test]
fn a_model_keeps_its_terms_and_predicts_from_raw_rows() {
    let formula = r#"exact~log(age)+ward+age:I(ward=="west")-1"#;
    let fit = Regression::by(patients(), &format!("{BY_HOSPITAL} --formula {formula}"));
    fit.has("log(age)", "2.0000000").has("ward=west", "-2.0000000");
    assert_eq!(fit.summary["nodes"], 3);
    fit.dir.write("new.csv", "ward,age\nwest,50\neast,100\n");
    fit.dir.run("predict --model last --data new.csv --out predicted.csv");
    let predicted: Vec<f64> =
        fit.dir.read_csv("predicted.csv").iter().map(|row| row["prediction"].parse().unwrap()).collect();
    assert_close(&predicted, &[2.0 * 50f64.ln() - 1.5, 1.0 + 2.0 * 100f64.ln()], 1e-9, "the predictions");
}

#[test]
fn predict_speaks_of_a_formulas_terms_once_and_by_their_names() {
    let dir = patients();
    dir.run(&format!("{BY_HOSPITAL} --formula event~ward+offset(log(time)) --family poisson --out fit"));
    dir.write("new.csv", "ward,time\nsouth,5\neast,3\n");
    let notes = dir.json("predict --model fit --data new.csv")["notes"].to_string();
    assert_eq!(notes.matches("never saw").count(), 1, "{notes}");
    dir.write("new.csv", "ward,time\nwest,\neast,3\n");
    dir.refuses("predict --model fit --data new.csv", &["`offset(log(time))` of --formula"]);
    dir.refuses(&format!("{BY_HOSPITAL} --formula event~age --cluster site"), &["within a site"]);
}

#[test]
fn coxs_model_has_its_closed_form_on_three_rows() {
    // The partial likelihood is r/(2r + 1) · 1/(r + 1), which is greatest at r² = ½.
    let dir = Dir::new();
    dir.write("three.csv", "time,event,x\n1,1,1\n2,1,0\n3,0,1\n");
    let fit = Regression::by(dir, "simulate --data three.csv --formula Surv(time,event)~x");
    assert_close(&[fit.figure("x", "estimate")], &[-0.5 * 2f64.ln()], 1e-10, "the log hazard ratio");
}

#[test]
fn a_likelihood_that_rises_for_ever_is_separation_and_names_its_cause() {
    let dir = patients();
    for cause in ["I(time==1&event==1)", "I(time<5)"] {
        let line = format!("{BY_HOSPITAL} --formula Surv(time,event)~age+{cause}");
        dir.fails(&line, 4, &["separation: `I(time"]);
    }
}

#[test]
fn a_response_of_classes_is_never_taken_for_other_numbers() {
    let share = (20..81).cycle().step_by(37).take(240).filter(|&age| age > 50).count() as f64 / 240.0;
    let mean = Regression::by(patients(), &format!("{BY_HOSPITAL} --formula I(age>50)~1 --family gaussian"));
    assert_close(&[mean.figure("(intercept)", "estimate")], &[share], 1e-12, "the share");
    let dir = mean.dir;
    assert_eq!(dir.json(&format!("{BY_HOSPITAL} --formula factor(event+(id>99))~age"))["settings"]["loss"], "softmax");
    dir.refuses(&format!("{BY_HOSPITAL} --formula ward~age --family gaussian"), &["classes"]);
}

#[test]
fn the_category_none_is_no_gap_at_a_site_that_has_no_other() {
    let dir = Dir::new();
    dir.write("sites/a.csv", "pain,y\nNone,1\nNone,2\nNone,3\n");
    dir.write("sites/b.csv", "pain,y\nNone,6\nSevere,10\nSevere,12\n");
    for model in [r#"y~I(pain=="Severe")"#, r#"y~1 --where pain!="Severe"&!is.na(pain)"#] {
        dir.run(&format!("simulate --data sites --formula {model} --out last"));
        let mean: f64 = dir.read_csv("last/coefficients.csv")[0]["estimate"].parse().unwrap();
        assert_close(&[mean], &[3.0], 1e-12, model);
    }
}

#[test]
fn clusters_that_a_deal_cuts_are_warned_of() {
    Regression::by(patients(), &format!("{BY_HOSPITAL} --formula event~time --cluster age")).warns(&["under several"]);
}

#[test]
fn real_nodes_give_the_simulators_bits_for_each_new_loss() {
    let dir = patients();
    for model in [
        "Surv(time,event)~ns(age,knots=50)+strata(ward) --cluster id",
        "time~age*ward+site --loss negative-binomial --where age>25",
        "cbind(time,age)~cut(age,c(0,50,Inf))+site --secure",
    ] {
        let job = format!("--data all.csv --split by:hospital --formula {model}");
        let simulated = (dir.model(&format!("simulate {job}")), dir.read("last/covariance.csv"));
        assert_eq!(dir.model("simulate --job last/job.toml"), simulated.0, "{model}");
        let real = patients();
        assert_eq!((real.model(&format!("cluster {job}")), real.read("last/covariance.csv")), simulated, "{model}");
    }
}

#[test]
fn secure_or_robust_alone_chooses_a_method() {
    let dir = patients();
    let job = format!("{BY_HOSPITAL} --label event --columns age,ward");
    assert_eq!(dir.json(&format!("{job} --secure"))["algorithm"], "newton");
    assert_eq!(dir.json(&format!("{job} --robust"))["fit"]["robust"], true);
    assert_eq!(dir.json(&job)["algorithm"], "consensus");
}

#[test]
fn a_job_file_takes_a_formula_a_condition_and_a_family() {
    let dir = patients();
    dir.write("job.toml", "data = 'all.csv'\nformula = 'time ~ age'\nwhere = 'id < 100'\nfamily = 'poisson'\n");
    let summary = dir.json("simulate --job job.toml");
    assert_eq!((&summary["rows"], &summary["settings"]["loss"]), (&100.into(), &"poisson".into()));
}

#[test]
fn what_a_formula_cannot_say_is_refused_by_name_and_place() {
    let dir = patients();
    let deep = format!("event~I({}age{})", "(".repeat(100), ")".repeat(100));
    let wide = format!("event~{}", (0..12).map(|power| format!("I(age^{power})")).collect::<Vec<_>>().join("*"));
    for (formula, words) in [
        ("event~age+poly(age,2)", &["character 11", "`poly`"][..]),
        ("event~ward/age", &["character 11", "`/`"]),
        ("event~ns(age,df=3)", &["stated knots"]),
        ("event~weight", &["`weight`"]),
        ("event~log(age-20)", &["infinite", "--where"]),
        ("event~age --label time", &["--label"]),
        ("event~age --where age=50", &["--where", "`==`"]),
        (&deep, &["nested"]),
        (&wide, &["terms"]),
    ] {
        dir.refuses(&format!("{BY_HOSPITAL} --formula {formula}"), words);
    }
    dir.refuses("simulate --data all.csv --topology ring:3 --formula Surv(time,event)~age", &["by:"]);
}

#[test]
fn under_secure_no_expression_or_condition_singles_out_a_row() {
    let dir = patients();
    for model in [
        "event~I(id==7)",
        "event~I(time+1000*age*(id==7))",
        "event~age+offset(age*(id==7))",
        "event~cut(id,c(-1,0,300))",
        "event~age:cut(id,c(-1,120,300))*I(id>119)",
        "event~I(age*(id>100))+I(age*(id>101))",
        "event~age:cut(id,c(-1,100,300))+age:cut(id,c(-1,101,300))",
        "event~age*I(id>100)+I(id<102&id>50)",
        "event~I(age*exp(-20*(id-58)^2))",
        "event~I(age/(1+1e12*(id-58)^2))",
        "event~ns(id,knots=238.5,Boundary.knots=c(238.2,238.7))",
        "cbind(time,0^id)~age",
        "Surv(time,event)~age+strata(id*(id-6)) --l2 1",
        "event~age --where id!=7",
        "event~age --where age>30|id==0",
    ] {
        dir.refuses(&format!("{BY_HOSPITAL} --secure --formula {model}"), &["--min-count"]);
    }
    dir.run(&format!("{BY_HOSPITAL} --secure --formula event~age*ward+I(time*(id>100))+I(age^2)"));
    dir.refuses(&format!("{BY_HOSPITAL} --secure --formula event~ns(age,knots=50)"), &["Boundary.knots"]);
    assert_says(&dir.json(&format!("{BY_HOSPITAL} --secure --formula Surv(time,event)~age"))["notes"], &["stratum"]);
}

#[test]
fn a_policy_and_a_review_see_what_expressions_read() {
    let dir = patients();
    dir.write("policy.toml", "columns = [\"event\", \"age\"]\nmin-rows = 200\n");
    let review = "review --topology ring:3 --data all.csv --name 1 --policy policy.toml --secure --formula";
    assert!(dir.run(&format!("{review} event~age+site")).contains("this site's own totals"));
    assert!(!dir.run(&format!("{review} event~age")).contains("this site's own totals"));
    let unruled = review.replace(" --policy policy.toml", "");
    assert!(dir.run(&format!("{unruled} Surv(time,event)~age+strata(ward)")).contains("`ward`, `time`: read for"));
    for (model, word) in [
        ("event~I(age*id)", "`id`"),
        ("event~age --where id>9", "`id`"),
        ("event~age --cluster id", "`id`"),
        ("Surv(time,event)~age", "`time`"),
        ("event~age --where age>60", "min-rows"),
    ] {
        dir.refuses(&format!("{review} {model}"), &[word]);
    }
}
