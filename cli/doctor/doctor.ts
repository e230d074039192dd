import type { Command } from 'commander'
import type { Config } from '../../config/schema.ts'
import { probeBitcoin } from '../../daemon/bitcoin/probe.ts'
import { probeFeeCoins } from '../../daemon/broadcaster/probe.ts'
import { pathsIn } from '../../daemon/data-dir.ts'
import { probeEthereum } from '../../daemon/ethereum/probe.ts'
import type { Finding } from '../../daemon/health.ts'
import { loadPlugins } from '../../daemon/host/load.ts'
import type { Signer } from '../../daemon/keys/interface.ts'
import { unlockSigner } from '../../daemon/keys/unlock.ts'
import type { RelayConfig } from '../../plugins/ao-relay/config.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import { builtIns } from '../built-ins.ts'
import { type ConfigFlags, configOf, withConfig } from '../config-option.ts'
import { print, printJson, tell } from '../output.ts'
import { probeClock } from './clock.ts'
import { probeEnclave } from './enclave.ts'
import { probeLimits } from './limits.ts'

async function openKeys({ keys, network }: Config): Promise<{ signer?: Signer; findings: Finding[] }> {
  if (!keys) return { findings: [] }
  try {
    return { signer: await unlockSigner(keys, network), findings: [{ name: 'keys' }] }
  } catch (error) {
    const mend = 'check the key files and the passphrase, or restore the keys with bsad init --mnemonic-file'
    return { findings: [{ name: 'keys', problem: messageOf(error), mend }] }
  }
}

async function doctor(flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const config = await configOf(flags)
  const plugins = await loadPlugins(config, builtIns)
  const [relay, operator, depositor] = ['ao-relay', 'to', 'depositor-watch'].map((name) =>
    plugins.find(({ plugin }) => plugin.name === name),
  )
  // First and alone, since the other checks' work would skew its readings.
  const clock = await probeClock(config)
  const { signer, findings: keys } = await openKeys(config)
  if (signer && config.network !== 'regtest')
    tell("Looking for the fee coins in bitcoind's UTXO set, which can take minutes...")
  const payer = (operator ?? depositor) && (await signer?.ethereumAddress())
  const sending = { sends: config.keys !== undefined, payer }
  const others = await Promise.all([
    probeBitcoin(config.bitcoin, config.network),
    probeEthereum(config.ethereum, pathsIn(config.data_dir).checkpoint, sending).then((found) =>
      // A depositor may burn from a wallet's account instead.
      found.map((finding) =>
        finding.name === 'ether' && finding.problem && !operator ? { ...finding, warning: true } : finding,
      ),
    ),
    relay ? probeEnclave(config, relay.config as RelayConfig) : [],
    keys,
    signer ? probeFeeCoins(config, signer) : [],
    operator
      ? probeLimits(config).then((limits) => limits.map((limit) => ({ ...limit, warning: true })))
      : [],
  ])
  const findings: (Finding & { warning?: boolean })[] = [...others.flat(), clock]
  const failed = findings.filter(({ problem, warning }) => problem && !warning)
  if (flags.json) printJson(findings.map((finding) => ({ ...finding, ok: !failed.includes(finding) })))
  else
    for (const { name, problem, mend, warning } of findings)
      print(
        problem
          ? `${warning ? 'WARN' : 'FAIL'}  ${name}: ${problem}\n      to mend it: ${mend}`
          : `ok    ${name}`,
      )
  if (failed.length > 0)
    throw new Refusal('unavailable', `these checks failed: ${failed.map(({ name }) => name).join(', ')}`)
}

/** Adds `bsad doctor`. */
export function register(program: Command): void {
  withConfig(program.command('doctor'))
    .description('check bitcoind, ZMQ, the Ethereum endpoints, the enclave, the fee coins and the clock')
    .option('--json', 'print JSON')
    .action(doctor)
}
