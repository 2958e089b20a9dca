# shellcheck shell=bash
# Bash completion for fleetlog. Commands and options come from the program's own help.

_fleetlog() {
    local program=${1/#\~\//$HOME/} current=$2 previous=$3 command='' help='' words='' i

    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -d | --database)
            [[ ${COMP_WORDS[i + 1]} != = ]] || ((i += 1))
            ((i += 1))
            # Bash splits host=name into three words.
            while [[ ${COMP_WORDS[i + 1]-} == [=:] ]]; do ((i += 2)); done
            ;;
        help) ;;
        *) command=${COMP_WORDS[i]} && break ;;
        esac
    done
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    help=$("$program" help ${command:+"$command"} 2>/dev/null)

    if [[ $previous == -d || $previous == --database ]]; then
        words=''
    elif [[ -z $command ]]; then
        words="$(awk '/^  [a-z]/ { print $1 }' <<<"$help") --help --version"
    elif [[ $previous == --format ]]; then
        words=$(grep -e '^  --format ' <<<"$help" | grep -owE 'table|csv|json|html')
    elif [[ $current == -* ]]; then
        words=$(awk '/^  --/ { print $1 }' <<<"$help")
    elif [[ $previous == "$command" ]]; then
        # The lower-case words of "Usage: fleetlog profile load FILE | list" are actions.
        words=$(awk 'NR == 1 { for (i = 4; i <= NF; i++) if ($i ~ /^[a-z]+$/) print $i }' <<<"$help")
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _fleetlog fleetlog
