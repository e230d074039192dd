import type { Command } from 'commander'
import type { Config } from '../../config/schema.ts'
import { probeBitcoin } from '../../daemon/bitcoin/probe.ts'
import { probeFeeCoins } from '../../daemon/broadcaster/probe.ts'
import { probeEthereum } from '../../daemon/ethereum/probe.ts'
import type { Finding } from '../../daemon/health.ts'
import { loadPlugins } from '../../daemon/host/load.ts'
import { unlockSigner } from '../../daemon/keys/unlock.ts'
import { layoutOf } from '../../daemon/layout.ts'
import type { RelayConfig } from '../../plugins/ao-relay/config.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import { builtIns } from '../built-ins.ts'
import { type ConfigFlags, configOf, withConfig } from '../config-option.ts'
import { print, printJson, tell } from '../output.ts'
import { probeClock } from './clock.ts'
import { probeEnclave } from './enclave.ts'

async function probeKeys(config: Config): Promise<Finding[]> {
  if (!config.keys) return []
  try {
    const signer = await unlockSigner(config.keys, config.network)
    if (config.network !== 'regtest')
      tell("Looking for the fee coins in bitcoind's UTXO set, which can take minutes...")
    return [{ name: 'keys' }, await probeFeeCoins(config, signer)]
  } catch (error) {
    const mend = 'check keys.file and the passphrase, or restore the keys with bsad init --mnemonic-file'
    return [{ name: 'keys', problem: messageOf(error), mend }]
  }
}

async function doctor(flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const config = await configOf(flags)
  const relay = (await loadPlugins(config, builtIns)).find(({ plugin }) => plugin.name === 'ao-relay')
  // First and alone, since the other checks' work would skew its readings.
  const clock = await probeClock(config)
  const others = await Promise.all([
    probeBitcoin(config.bitcoin, config.network),
    probeEthereum(config.ethereum, layoutOf(config.data_dir).checkpoint),
    relay ? probeEnclave(config, relay.config as RelayConfig) : [],
    probeKeys(config),
  ])
  const findings = [...others.flat(), clock]
  if (flags.json) printJson(findings.map((finding) => ({ ...finding, ok: !finding.problem })))
  else
    for (const { name, problem, mend } of findings)
      print(problem ? `FAIL  ${name}: ${problem}\n      to mend it: ${mend}` : `ok    ${name}`)
  const failed = findings.filter(({ problem }) => problem).map(({ name }) => name)
  if (failed.length > 0) throw new Refusal('unavailable', `these checks failed: ${failed.join(', ')}`)
}

/** Adds `bsad doctor`. */
export function register(program: Command): void {
  withConfig(program.command('doctor'))
    .description('check bitcoind, ZMQ, the Ethereum endpoints, the enclave, the fee coins and the clock')
    .option('--json', 'print JSON')
    .action(doctor)
}
